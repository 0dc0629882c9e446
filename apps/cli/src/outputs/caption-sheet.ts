import type { Picture } from '@langevin/data';

const [MARGIN, FONT, LINE, LINE_LENGTH] = [12, 14, 18, 48];
/** Small pictures are enlarged to about this height. */
const ROW_HEIGHT = 64;

/** XML has no way to write most control characters, and the marks that reorder text would mislead. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\ufffe\uffff]/gu, '�');

const escaped = (text: string): string =>
  printable(text).replace(/[<>&]/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** At most `most` lines, broken at spaces where there are any. */
function wrapped(caption: string, most: number): string[] {
  const lines =
    caption.match(new RegExp(`\\S.{0,${LINE_LENGTH - 1}}(?=\\s|$)|\\S{${LINE_LENGTH}}`, 'gu')) ?? [];
  return lines.length > most ? [...lines.slice(0, most - 1), `${lines[most - 1]} …`] : lines;
}

/** An SVG of a grid, given as its PNG, with a caption beside each row. */
export function captionSheet(
  png: Uint8Array,
  grid: Pick<Picture, 'width' | 'height'>,
  captions: readonly string[],
): string {
  const zoom = Math.ceil((ROW_HEIGHT * captions.length) / grid.height);
  const [width, height] = [zoom * grid.width, zoom * grid.height];
  const row = height / captions.length;
  const texts = captions.map((caption, index) => {
    const lines = wrapped(caption, Math.floor(row / LINE));
    const first = (index + 0.5) * row - ((lines.length - 1) * LINE) / 2 + FONT / 3;
    const spans = lines.map(
      (line, number) =>
        `<tspan x="${width + MARGIN}" y="${Math.round(first + number * LINE)}">${escaped(line)}</tspan>`,
    );
    return `<text>${spans.join(' ')}</text>`;
  });
  const longest = Math.min(LINE_LENGTH + 2, Math.max(...captions.map(({ length }) => length)));
  // No letter is wider than the font is high, and few come near it.
  const whole =
    width + 2 * MARGIN + Math.ceil(longest * FONT * (/\P{ASCII}/u.test(captions.join('')) ? 1 : 0.65));
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${whole}" height="${height}" font-family="sans-serif" font-size="${FONT}">`,
    '<rect width="100%" height="100%" fill="white"/>',
    `<image width="${width}" height="${height}" style="image-rendering:pixelated" href="data:image/png;base64,${Buffer.from(png).toString('base64')}"/>`,
    ...texts,
    '</svg>\n',
  ].join('\n');
}
