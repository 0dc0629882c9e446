import { type AnyModelOptions, InputError } from '@langevin/config';

/** `config` for the class of the family `type`. */
export function ofFamily(type: AnyModelOptions['type'], config: AnyModelOptions): AnyModelOptions {
  if ((config?.type ?? type) === type) return { ...config, type };
  throw new InputError(
    `model.type is ${JSON.stringify(config.type)}, but the class is that of "${type}". Use createModel.`,
  );
}
