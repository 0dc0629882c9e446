// From a config file to its sections, with the line of whatever is wrong in it.
import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { decodeText, InputError, parseConfig, section } from '@langevin/config';
import { CST, isScalar, Lexer, Parser, parseDocument, visit } from 'yaml';
import * as z from 'zod';

export type Section = Record<string, unknown>;

export interface ConfigFile {
  model?: Section;
  training?: Section;
}

const MAX_BYTES = 2 ** 20;
const MAX_DEPTH = 32;
/** Of one section. The search for a repeated key takes time with the square of their number. */
const MAX_KEYS = 1000;
/** Keys, numbers and lists in all. Each costs the parser about a kilobyte. */
const MAX_VALUES = 50_000;

/** Blanks that a web page or an input method leaves, and that YAML takes for letters. */
const ODD_BLANK = '(?![ \\t\\n])[\\s\\u200b\\u2060]';
/** Inside a name or a path such a blank may be meant. */
const MISPLACED_BLANK = new RegExp(`(?<=^|^-|[:\\n ])${ODD_BLANK}|${ODD_BLANK}(?= *$)`, 'm');

const STARTS_VALUE = /^(\w+-quoted-)?scalar$|^alias$|^flow-\w+-start$/;

const keysIn = (token: CST.Token): number =>
  token.type === 'block-map' || (token.type === 'flow-collection' && token.start.source === '{')
    ? token.items.length
    : 0;

const lineAt = (text: string, offset: number): number => text.slice(0, offset).split('\n').length;

/** Goes through the text once, and stops at the first thing that would cost the parser dearly or mislead it. */
function expectPlainAndSmall(text: string, path: string): void {
  const parser = new Parser();
  let values = 0;
  const refuse = (fault: string, ahead = 0): never => {
    throw new InputError(`${path}, line ${lineAt(text, parser.offset + ahead)}: ${fault}`);
  };
  for (const lexeme of new Lexer().lex(text)) {
    if (/^(```|~~~)/.test(lexeme))
      refuse(
        `${lexeme.slice(0, 3)} is a Markdown fence, and no part of the config. Delete the lines that have it.`,
      );
    const blank = /^[#"']/.test(lexeme) || lexeme === '\ufeff' ? null : MISPLACED_BLANK.exec(lexeme);
    if (blank) {
      const code = blank[0].charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
      const kind = code === '00A0' ? 'a no-break space' : 'an unusual space';
      refuse(
        `there is ${kind} (U+${code}), which YAML takes for a letter. Type plain spaces in this line.`,
        blank.index,
      );
    }
    Array.from(parser.next(lexeme));
    // The document is on the stack too, and so is the scalar being read.
    if (parser.stack.length > MAX_DEPTH + 2)
      refuse(`the config nests deeper than the limit of ${MAX_DEPTH} levels.`);
    if (STARTS_VALUE.test(CST.tokenType(lexeme) ?? '') && ++values > MAX_VALUES)
      refuse(`the config is over the limit of ${MAX_VALUES} values.`);
    if (parser.stack.some((token) => keysIn(token) > MAX_KEYS))
      refuse(`a section is over the limit of ${MAX_KEYS} keys.`);
  }
}

function parseConfigText(given: string, path: string): unknown {
  const text = given.replace(/\r\n?/g, '\n');
  expectPlainAndSmall(text, path);
  const invalid = ({ message }: Error): InputError =>
    new InputError(`${path} is not valid YAML or JSON: ${message.split('\n')[0].replace(/:$/, '.')}`);
  const document = parseDocument(text, { logLevel: 'error', merge: true });
  const second = document.errors.find(({ code }) => code === 'MULTIPLE_DOCS');
  if (second)
    throw new InputError(
      `${path}, line ${lineAt(text, second.pos[0])}: a second document begins, but a config is only one. Delete the --- or ... between them.`,
    );
  if (document.errors.length > 0) throw invalid(document.errors[0]);
  visit(document, {
    Pair(_, { key, value }, ancestors) {
      const isEmpty = value === null || (isScalar(value) && value.value === null && value.source === '');
      // A top heading with nothing under it asks for the defaults.
      if (isEmpty && isScalar(key) && ancestors.length > 2)
        throw new InputError(
          `${path}, line ${lineAt(text, key.range?.[0] ?? 0)}: ${JSON.stringify(String(key.value).slice(0, 60))} has no value. Give one after a colon and a space, or delete the key for its default.`,
        );
    },
  });
  try {
    return document.toJS();
  } catch (error) {
    throw invalid(error as Error);
  }
}

// A heading with nothing under it reads as null.
const anySection = z
  .looseObject({})
  .nullish()
  .transform((value) => value ?? undefined);
const fileSchema = section({ model: anySection, training: anySection });

/** Reads YAML, of which JSON is a part. The sections are validated where they are used. */
export async function readConfigFile(path: string | undefined): Promise<ConfigFile> {
  if (path === undefined) return {};
  const bytes = await buffer(createReadStream(path, { end: MAX_BYTES })).catch((error: Error) =>
    Promise.reject(Object.assign(error, { path })),
  );
  if (bytes.length > MAX_BYTES) throw new InputError(`${path} is over the limit of 1 MiB for a config.`);
  const text = decodeText(bytes, path);
  // More likely a file that was not saved than a wish for the defaults.
  if (text.trim() === '') throw new InputError(`${path} is empty. For the defaults, leave out --config.`);
  const contents = parseConfigText(text, path);
  try {
    return parseConfig(fileSchema, contents ?? {});
  } catch (error) {
    throw new InputError(`${path} must hold the sections model and training. ${(error as Error).message}`);
  }
}
