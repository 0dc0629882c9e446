// Captioned pictures of one coloured shape, and a rule that reads the colour and the shape back from the pixels.
import { randomKey, splitKey, uniformValues } from '@langevin/backend';

export const SIDE = 32;

const COLOURS: Record<string, number[]> = {
  red: [220, 40, 40],
  green: [40, 170, 60],
  blue: [40, 80, 230],
  yellow: [240, 210, 40],
  purple: [150, 60, 190],
  orange: [245, 135, 30],
};
const BACKGROUNDS: Record<string, number[]> = { white: [255, 255, 255], black: [0, 0, 0] };
/** Half of a shape's width, in pixels. */
const RADII: Record<string, number[]> = { any: [6, 10], small: [5, 6.5], large: [9.5, 11.5] };

/** Whether a point of the square from −1 to 1 is inside. */
const SHAPES: Record<string, (x: number, y: number) => boolean> = {
  circle: (x, y) => Math.hypot(x, y) <= 1,
  square: (x, y) => Math.max(Math.abs(x), Math.abs(y)) <= 1,
  triangle: (x, y) => y <= 1 && 2 * Math.abs(x) <= y + 1,
  cross: (x, y) => Math.max(Math.abs(x), Math.abs(y)) <= 1 && Math.min(Math.abs(x), Math.abs(y)) <= 0.33,
  ring: (x, y) => Math.abs(Math.hypot(x, y) - 0.77) <= 0.23,
  diamond: (x, y) => Math.abs(x) + Math.abs(y) <= 1,
};

export type Scene = Record<'colour' | 'shape' | 'size' | 'background', string>;

export interface ShapeSet {
  colours: string[];
  shapes: string[];
  sizes: string[];
  backgrounds: string[];
  phrasings: ((scene: Scene) => string)[];
}

const ONE_KIND = { sizes: ['any'], backgrounds: ['white'] };

export const SHAPE_SETS: Record<string, ShapeSet> = {
  // Each word is seen beside only two others.
  few: {
    ...ONE_KIND,
    colours: ['red', 'green', 'blue'],
    shapes: ['circle', 'square', 'triangle'],
    phrasings: [({ colour, shape }) => `${colour} ${shape}`],
  },
  plain: {
    ...ONE_KIND,
    colours: Object.keys(COLOURS),
    shapes: ['circle', 'square', 'triangle', 'cross'],
    phrasings: [({ colour, shape }) => `a ${colour} ${shape}`],
  },
  rich: {
    colours: ['red', 'green', 'blue', 'yellow', 'purple'],
    shapes: ['ring', 'diamond', 'triangle', 'cross', 'square'],
    sizes: ['small', 'large'],
    backgrounds: ['white', 'black'],
    phrasings: [
      ({ colour, shape, size, background }) => `a ${size} ${colour} ${shape} on a ${background} background`,
      ({ colour, shape, size, background }) =>
        `On ${background}, one ${shape} that is ${colour} and ${size}.`,
    ],
  },
};

/** Every scene of a set. Each colour is kept from one shape, and those pairings are `heldOut`. */
export function scenesOf({
  colours,
  shapes,
  sizes,
  backgrounds,
}: ShapeSet): Record<'seen' | 'heldOut', Scene[]> {
  const all = colours.flatMap((colour) =>
    shapes.flatMap((shape) =>
      sizes.flatMap((size) => backgrounds.map((background) => ({ colour, shape, size, background }))),
    ),
  );
  const isHeldOut = ({ colour, shape }: Scene): boolean =>
    shapes[colours.indexOf(colour) % shapes.length] === shape;
  return { seen: all.filter((scene) => !isHeldOut(scene)), heldOut: all.filter(isHeldOut) };
}

/** The share of each pixel that a shape covers. */
function coverage(shape: string, across: number, down: number, radius: number): Float32Array {
  const [shares, isInside] = [new Float32Array(SIDE * SIDE), SHAPES[shape]];
  for (let y = 1 / 6; y < SIDE; y += 1 / 3)
    for (let x = 1 / 6; x < SIDE; x += 1 / 3)
      if (isInside((x - across) / radius, (y - down) / radius))
        shares[Math.floor(y) * SIDE + Math.floor(x)] += 1 / 9;
  return shares;
}

/** The RGB bytes of a scene, at a place and a size that `seed` fixes. */
export function draw({ colour, shape, size, background }: Scene, seed: number): Uint8Array {
  const [wide, ...place] = uniformValues(splitKey(randomKey(0), seed), 3);
  const [least, most] = RADII[size];
  const radius = least + wide * (most - least);
  const [across, down] = place.map((share) => 1 + radius + share * (SIDE - 2 - 2 * radius));
  const shares = coverage(shape, across, down, radius);
  return Uint8Array.from({ length: 3 * SIDE * SIDE }, (_, index) => {
    const share = shares[Math.floor(index / 3)];
    return Math.round(share * COLOURS[colour][index % 3] + (1 - share) * BACKGROUNDS[background][index % 3]);
  });
}

const sum = (values: ArrayLike<number>): number =>
  Array.from(values).reduce((total, value) => total + value, 0);
const distance = (a: number[], b: number[]): number =>
  Math.hypot(...a.map((value, index) => value - b[index]));
const medianOf = (pixels: number[][]): number[] =>
  [0, 1, 2].map((channel) => pixels.map((pixel) => pixel[channel]).sort((a, b) => a - b)[pixels.length >> 1]);

/** No entry counts that is further than this, in RGB. */
const COLOUR_TOLERANCE = 60;
/** Of intersection over union. A blob, or two shapes, fit no outline this well. */
const LEAST_OVERLAP = 0.75;

const nameOf = (palette: Record<string, number[]>, colour: number[]): string =>
  Object.entries(palette)
    .map(([name, entry]) => ({ name, away: distance(entry, colour) }))
    .sort((a, b) => a.away - b.away)
    .find(({ away }) => away <= COLOUR_TOLERANCE)?.name ?? 'none';

/** The area and the centre of what covers the pixels. */
function momentsOf(shares: Float32Array): number[] {
  const area = sum(shares);
  const mean = (place: (index: number) => number): number =>
    sum(shares.map((share, index) => share * (place(index) + 0.5))) / area;
  return [area, mean((index) => index % SIDE), mean((index) => Math.floor(index / SIDE))];
}

/** What RGB bytes show. Each of the six outlines is laid over the figure, with the same area and centre. */
export function read(bytes: Uint8Array): Scene {
  const pixels = Array.from({ length: SIDE * SIDE }, (_, index) => [
    ...bytes.subarray(3 * index, 3 * index + 3),
  ]);
  const ground = medianOf(pixels.filter((_, index) => index < SIDE || index % SIDE === 0));
  const contrasts = pixels.map((pixel) => distance(pixel, ground));
  const strong = 0.7 * Math.max(...contrasts);
  const ink = medianOf(pixels.filter((_, index) => contrasts[index] >= strong));
  const figure = Float32Array.from(contrasts, (contrast) => {
    const share = contrast / Math.max(1, distance(ink, ground));
    return share < 0.1 ? 0 : Math.min(1, share);
  });
  const [area, across, down] = momentsOf(figure);
  const [best] = Object.keys(SHAPES)
    .map((shape) => {
      const [usual, , middle] = momentsOf(coverage(shape, SIDE / 2, SIDE / 2, 12));
      const scale = Math.sqrt(area / usual);
      const outline = coverage(shape, across, down - scale * (middle - SIDE / 2), 12 * scale);
      const [both, either] = [Math.min, Math.max].map((pick) =>
        sum(outline.map((share, at) => pick(share, figure[at]))),
      );
      return { shape, radius: 12 * scale, overlap: both / either };
    })
    .sort((a, b) => b.overlap - a.overlap);
  return {
    colour: nameOf(COLOURS, ink),
    shape: best.overlap >= LEAST_OVERLAP ? best.shape : 'none',
    size: best.radius < (RADII.small[1] + RADII.large[0]) / 2 ? 'small' : 'large',
    background: nameOf(BACKGROUNDS, ground),
  };
}

/** The share of pictures that are right in each respect, and in `all`. Picture i should show scene i mod k. */
export function judge(pictures: Uint8Array[], scenes: Scene[]): Record<string, number> {
  const respects = ['colour', 'shape', 'size', 'background'] as const;
  const marks = pictures.map((bytes, index) => {
    const [shown, asked] = [read(bytes), scenes[index % scenes.length]];
    return respects.map((respect) => asked[respect] === 'any' || shown[respect] === asked[respect]);
  });
  const share = (isRight: (mark: boolean[]) => boolean): number =>
    Number((marks.filter(isRight).length / marks.length).toFixed(3));
  return {
    all: share((mark) => mark.every(Boolean)),
    ...Object.fromEntries(respects.map((respect, index) => [respect, share((mark) => mark[index])])),
  };
}
