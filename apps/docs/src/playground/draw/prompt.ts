// What the emoji model can make of a visitor's prompt.
import pluralize from 'pluralize';

/** What its captions were made of. */
export interface Learnt {
  /** The keywords of each emoji, by its name. */
  things: Record<string, string>;
  colours: string[];
  places: string[];
}

const FILLERS = 'a an the picture of draw and with without from in on at by but'.split(' ');
/** The text encoder has most of these, but the model would answer each with a colour that it has learnt. */
const OTHER_COLOURS = 'black white grey gray brown silver gold golden beige violet cyan magenta'.split(' ');

const wordsIn = (text: string): string[] =>
  text.toLowerCase().match(/[\p{L}\p{M}\p{N}\p{Extended_Pictographic}]+/gu) ?? [];

/** The words to give the model, and a note on each way in which its pictures will differ from what was asked. */
export function readPrompt(
  prompt: string,
  { things, colours, places }: Learnt,
  isEncoded: (word: string) => boolean,
): { text: string; notes: string[] } {
  const learnt = new Set(wordsIn([Object.entries(things), colours, places, FILLERS].join()));
  const [kept, notes] = [[] as string[], new Set<string>()];
  const unknown = new Set<string>();
  const guessed = new Set<string>();
  for (const word of wordsIn(prompt)) {
    const form = [word, pluralize.singular(word), pluralize.plural(word)].find((each) => learnt.has(each));
    if (OTHER_COLOURS.includes(word))
      notes.add(`The model cannot draw in ${word}. Its colours are ${colours.join(', ')}.`);
    else if (form) {
      kept.push(form);
      if (form !== word) notes.add(`The model reads "${word}" as "${form}".`);
    } else if (isEncoded(word)) {
      kept.push(word);
      guessed.add(word);
    } else unknown.add(word);
  }
  if (unknown.size > 0) notes.add(`The model does not know these words: ${[...unknown].join(', ')}.`);
  if (guessed.size > 0)
    notes.add(
      `The model never learnt these words, and guesses from similar ones: ${[...guessed].join(', ')}.`,
    );
  const text = kept.join(' ');
  const rest = wordsIn(places.reduce((left, place) => left.replaceAll(` ${place} `, ' '), ` ${text} `));
  // An orange is also a thing.
  const isThing = (word: string): boolean =>
    !FILLERS.includes(word) && (!colours.includes(word) || (word === 'orange' && unknown.size === 0));
  if (!rest.some(isThing)) notes.add('The prompt names nothing that it can draw, so expect blobs.');
  return { text, notes: [...notes] };
}
