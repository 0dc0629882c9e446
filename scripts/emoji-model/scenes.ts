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

/** Each fades from its first colour at the top to its second. */
const BACKGROUNDS: { phrases: string[]; colours: Colour[] }[] = [
  {
    phrases: ['at night', 'in the dark', 'in space'],
    colours: [
      [10, 12, 40],
      [45, 45, 105],
    ],
  },
  {
    phrases: ['in the sky', 'in the air', 'by day'],
    colours: [
      [120, 185, 250],
      [225, 242, 255],
    ],
  },
  {
    phrases: ['at sunset', 'at dawn', 'in the evening'],
    colours: [
      [120, 60, 150],
      [255, 160, 110],
    ],
  },
  {
    phrases: ['under water', 'in the sea', 'in the ocean'],
    colours: [
      [30, 180, 195],
      [5, 70, 125],
    ],
  },
  {
    phrases: ['on grass', 'in a field', 'in the forest'],
    colours: [
      [175, 220, 140],
      [35, 115, 55],
    ],
  },
];
const WHITE = {
  phrases: [''],
  colours: [
    [255, 255, 255],
    [255, 255, 255],
  ],
};

/** "?" is outside the vocabulary, so the model learns to pass over the words that it lacks. */
const OPENINGS = ['', '', '', 'a', 'a', 'an', 'the', 'a picture of a', 'draw a', '?', 'a ?'];

export interface Scene {
  /** [SIDE, SIDE, 3], in [-1, 1]. */
  pixels: Float32Array;
  caption: string;
}

/** A tint keeps each pixel's brightness. */
function compose(rgba: Uint8Array, [top, bottom]: number[][], tint?: Colour): Float32Array {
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
  const { phrases, colours } = chance(0.5) ? pick(BACKGROUNDS) : WHITE;
  // A keyword fits several emoji, which gives a short prompt some variety.
  const words =
    chance(0.55) || keywords.length === 0 ? [name] : [pick(keywords), chance(0.5) ? pick(keywords) : ''];
  const subject = [...new Set(words.join(' ').split(' '))].filter((word) => !tint || !(word in TINTS));
  return {
    pixels: compose(rgba, colours, tint ? TINTS[tint] : undefined),
    caption: [pick(OPENINGS), tint, ...subject, pick(phrases)].filter(Boolean).join(' '),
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
