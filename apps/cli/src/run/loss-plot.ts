import type { Row } from './metrics-log.js';

type Point = [step: number, loss: number];

const FRAME = { width: 720, height: 400, left: 64, right: 696, top: 36, bottom: 356 };
const MAX_POINTS = 300;

function pointsOf(rows: readonly Row[], column: 'loss' | 'validationLoss'): Point[] {
  const points = rows
    .map((row): Point => [row.step, row[column] ?? 0])
    .filter(([, loss]) => loss > 0 && Number.isFinite(loss));
  const run = Math.ceil(points.length / MAX_POINTS);
  return Array.from({ length: Math.ceil(points.length / run) || 0 }, (_, index) => {
    const group = points.slice(index * run, (index + 1) * run);
    const mean = (axis: 0 | 1): number => group.reduce((sum, point) => sum + point[axis], 0) / group.length;
    return [mean(0), mean(1)];
  });
}

/** An SVG of the losses on a log scale. Each point of a long run is the mean of several steps. */
export function lossPlot(rows: readonly Row[]): string {
  const { width, height, left, right, top, bottom } = FRAME;
  const stages = [...new Set(rows.map(({ stage }) => stage))].map((stage) =>
    rows.filter((row) => row.stage === stage),
  );
  const series = [
    { name: 'training', colour: '#2563eb', lines: stages.map((stage) => pointsOf(stage, 'loss')) },
    {
      name: 'validation',
      colour: '#ea580c',
      lines: stages.map((stage) => pointsOf(stage, 'validationLoss')),
    },
  ].filter(({ lines }) => lines.flat().length > 0);
  const logs = series.flatMap(({ lines }) => lines.flat()).map(([, loss]) => Math.log10(loss));
  const [low, high] = logs.length > 0 ? [Math.min(...logs) - 0.05, Math.max(...logs) + 0.05] : [-1, 0];
  const lastStep = rows.at(-1)?.step ?? 1;
  const x = (step: number): string => (left + ((right - left) * step) / lastStep).toFixed(1);
  const y = (loss: number): string =>
    (bottom - ((bottom - top) * (Math.log10(loss) - low)) / (high - low)).toFixed(1);

  const axes = [0, 0.25, 0.5, 0.75, 1].flatMap((share) => {
    const loss = 10 ** (low + share * (high - low));
    const step = Math.round(share * lastStep);
    return [
      `<path d="M${left} ${y(loss)}H${right}" stroke="#e5e7eb"/>`,
      `<text x="${left - 8}" y="${y(loss)}" dy="4" text-anchor="end">${loss.toPrecision(2)}</text>`,
      `<text x="${x(step)}" y="${bottom + 18}" text-anchor="middle">${step}</text>`,
    ];
  });
  const curves = series.flatMap(({ name, colour, lines }, index) => [
    `<text x="${left + 110 * index}" y="22" fill="${colour}">${name} loss</text>`,
    ...lines
      .filter((line) => line.length > 0)
      .map(
        (line) =>
          `<path d="M${line.map(([step, loss]) => `${x(step)} ${y(loss)}`).join('L')}h0" fill="none" stroke="${colour}" stroke-width="2" stroke-linecap="round" stroke-linejoin="round"/>`,
      ),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="12">`,
    `<rect width="${width}" height="${height}" fill="white"/>`,
    `<text x="${(left + right) / 2}" y="${height - 8}" text-anchor="middle">step</text>`,
    ...axes,
    ...curves,
    '</svg>\n',
  ].join('\n');
}
