// A language model reads a prompt as a user's turn in a chat, written out by the template in its folder.
import { InputError, type TextEncoderConfig } from '@langevin/config';
import { type Folder, type Json, readText } from '@langevin/hub';
import * as z from 'zod';

export type ChatTemplate = (prompt: string, variables: NonNullable<TextEncoderConfig['chat']>) => string;

const namedTemplates = z.array(z.object({ name: z.string(), template: z.string() }));

/** `config` is the tokenizer's. `tokens` are its special tokens by name, which a template may use. */
export async function readChatTemplate(
  folder: Folder,
  prefix: string,
  config: Json,
  tokens: Json,
): Promise<ChatTemplate | undefined> {
  const named = namedTemplates.safeParse(config.chat_template).data;
  const source =
    (await readText(folder, `${prefix}chat_template.jinja`)) ??
    named?.find(({ name }) => name === 'default')?.template ??
    config.chat_template;
  if (typeof source !== 'string') return undefined;
  // Its code stays out of the bundles of apps that load no language model.
  const { Template } = await import('@huggingface/jinja');
  let template: InstanceType<typeof Template> | undefined;
  return (content, variables) => {
    try {
      template ??= new Template(source);
      const messages = [{ role: 'user', content }];
      return template.render({ ...tokens, add_generation_prompt: true, ...variables, messages });
    } catch (error) {
      throw new InputError(
        `The chat template in ${folder.name}/${prefix} cannot be used: ${(error as Error).message}.`,
      );
    }
  };
}
