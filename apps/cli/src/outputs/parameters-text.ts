// The text of a PNG's `parameters` chunk, in the form that AUTOMATIC1111's web UI began and other tools read: the
// prompt, then "Negative prompt:", then one line of "Name: value" settings.

export type Settings = Record<string, string | undefined>;

/** In JSON's quotes where need be. Some readers split the line at every comma and colon, so a colon is escaped too. */
function quoted(value: string): string {
  if (value !== '' && value === value.trim() && !/[,:"\p{Cc}\p{Cs}\p{Zl}\p{Zp}]/u.test(value)) return value;
  const escaped = (character: string): string =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(/[:\p{Cc}\p{Zl}\p{Zp}]/gu, escaped);
}

/** A prompt as readers will give it back, with nothing that they would take for the start of another part. */
const readable = (prompt: string): string =>
  prompt
    .replace(/[^\P{Cc}\n]|[\p{Cs}\p{Zl}\p{Zp}]/gu, ' ')
    .replace(/(Steps|Negative prompt):/g, '$1 :')
    .replace(/[^\S\n]*\n[^\S\n]*/g, '\n')
    .trim();

/** The first prompts lead. If that does not say all, "Prompts" and "Negative prompts" list them exactly. */
export function parametersText(
  prompts: readonly string[],
  negativePrompts: readonly string[],
  settings: Settings,
): string {
  const [prompt, negative] = [prompts, negativePrompts].map(([first = '']) => readable(first));
  const exactly = (texts: readonly string[], shown: string): string | undefined =>
    texts.every((text) => text === shown) ? undefined : JSON.stringify(texts);
  const all = {
    ...settings,
    Prompts: exactly(prompts, prompt),
    'Negative prompts': exactly(negativePrompts, negative),
  };
  const line = Object.entries(all).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${quoted(value)}`,
  );
  return [prompt, ...(negative ? [`Negative prompt: ${negative}`] : []), line.join(', ')].join('\n');
}
