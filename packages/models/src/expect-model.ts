import { InputError } from '@langevin/config';

/** Refuses what a JavaScript caller gives to `caller` in place of a model, which is most often its promise. */
export function expectModel(caller: string, model: { readonly config: object }): void {
  if (model?.config) return;
  const fix =
    model instanceof Promise
      ? ', but got a promise. Put `await` before the call that gave it'
      : ' as its first argument';
  throw new InputError(`${caller} needs a model${fix}.`);
}
