// Each emoji many times over, in other colours and before other backgrounds, with a caption that says which.
import { randomKey, splitKey, uniformValues } from '@langevin/backend';
import sharp from 'sharp';
import type { Emoji } from './emoji.js';

type Colour = [red: number, green: number, blue: number];

export const SIDE = 32;
const INSET = 2;
const SCENES_PER_EMOJI = 80;

const TINTS: Record<string, Colour> = {
  red: [230, 45, 55],
  orange: [250, 140, 20],
  yellow: [255, 210, 60],
  green: [90, 190, 80],
  blue: [70, 150, 245],
  purple: [160, 100, 225],
  pink: [250, 140, 190],
};

/** A vertical gradient, and the ways to ask for it. */
interface Background {
  phrases: string[];
  top: Colour;
  bottom: Colour;
}

const BACKGROUNDS: Background[] = [
  { phrases: ['at night', 'in the dark', 'in space'], top: [10, 12, 40], bottom: [45, 45, 105] },
  { phrases: ['in the sky', 'in the air', 'by day'], top: [120, 185, 250], bottom: [225, 242, 255] },
  { phrases: ['at sunset', 'at dawn', 'in the evening'], top: [120, 60, 150], bottom: [255, 160, 110] },
  { phrases: ['under water', 'in the sea', 'in the ocean'], top: [30, 180, 195], bottom: [5, 70, 125] },
  { phrases: ['on grass', 'in a field', 'in the forest'], top: [175, 220, 140], bottom: [35, 115, 55] },
];
const WHITE: Background = { phrases: [''], top: [255, 255, 255], bottom: [255, 255, 255] };

/** "?" is outside the vocabulary, so the model learns to pass over the words that it lacks. */
const OPENINGS = ['', '', '', 'a', 'a', 'an', 'the', 'a picture of a', 'draw a', '?', 'a ?'];

export interface Scene {
  /** [SIDE, SIDE, 3], in [-1, 1]. */
  pixels: Float32Array;
  caption: string;
}

/** A tint keeps each pixel's brightness. */
function compose(rgba: Uint8Array, { top, bottom }: Background, tint?: Colour): Float32Array {
  return Float32Array.from({ length: SIDE * SIDE * 3 }, (_, index) => {
    const [pixel, channel] = [Math.floor(index / 3), index % 3];
    const [red, green, blue, alpha] = rgba.subarray(4 * pixel, 4 * pixel + 4);
    const [light, grey] = [Math.max(red, green, blue) / 255, Math.min(red, green, blue) / 255];
    const front = tint ? tint[channel] * (light - grey ** 3) + 255 * grey ** 3 : rgba[4 * pixel + channel];
    const back = top[channel] + ((bottom[channel] - top[channel]) * Math.floor(pixel / SIDE)) / (SIDE - 1);
    return (back + ((front - back) * alpha) / 255) / 127.5 - 1;
  });
}

function scene({ name, keywords }: Emoji, rgba: Uint8Array, draws: Iterator<number>): Scene {
  const chance = (share: number): boolean => draws.next().value < share;
  const pick = <T>(list: T[]): T => list[Math.floor(draws.next().value * list.length)];
  const tint = chance(0.35) ? pick(Object.keys(TINTS)) : undefined;
  const background = chance(0.5) ? pick(BACKGROUNDS) : WHITE;
  // A keyword fits several emoji, which gives a short prompt some variety.
  const words =
    chance(0.55) || keywords.length === 0 ? [name] : [pick(keywords), chance(0.5) ? pick(keywords) : ''];
  const subject = [...new Set(words.join(' ').split(' '))].filter((word) => !tint || !(word in TINTS));
  return {
    pixels: compose(rgba, background, tint ? TINTS[tint] : undefined),
    caption: [pick(OPENINGS), tint, ...subject, pick(background.phrases)].filter(Boolean).join(' '),
  };
}

export async function drawScenes(all: Emoji[]): Promise<Scene[]> {
  const scenes: Scene[] = [];
  for (const [index, emoji] of all.entries()) {
    const rgba = await sharp(emoji.file)
      .ensureAlpha()
      .resize(SIDE - 2 * INSET)
      .extend({ top: INSET, bottom: INSET, left: INSET, right: INSET, background: '#0000' })
      .raw()
      .toBuffer();
    for (let copy = 0; copy < SCENES_PER_EMOJI; copy++)
      scenes.push(scene(emoji, rgba, uniformValues(splitKey(randomKey(0), index, copy), 16).values()));
  }
  return scenes;
}

/** What the captions are made of, which the playground shows and checks prompts against. */
export const wordsOf = (all: Emoji[]): object => ({
  things: Object.fromEntries(all.map(({ name, keywords }) => [name, keywords.join(' ')])),
  colours: Object.keys(TINTS),
  places: BACKGROUNDS.flatMap(({ phrases }) => phrases),
});
