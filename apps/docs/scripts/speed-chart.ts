// The bar chart of the README and the home page, from "Beside PyTorch" in docs/performance.md.
const WORKLOADS = {
  quickstart: 'train a small UNet',
  unet: 'train a larger UNet',
  dit: 'train a DiT',
  'cifar-1': 'sample CIFAR-10',
};
const [WIDTH, LEFT, TOP, ROW, LONGEST_BAR] = [400, 140, 56, 40, 205];

function ratioOf(name: string, performancePage: string): number {
  const ratio = Number(new RegExp(`^\\| \`${name}\` \\| ([\\d.]+)×`, 'm').exec(performancePage)?.[1]);
  if (!ratio) throw new Error(`docs/performance.md has no ratio for ${name}.`);
  return ratio;
}

export function speedChart(performancePage: string): string {
  const ratios = Object.keys(WORKLOADS).map((name) => ratioOf(name, performancePage));
  const pixelsPerUnit = Math.round(LONGEST_BAR / Math.max(...ratios));
  const bars = Object.values(WORKLOADS).map((label, index) => {
    const ratio = ratios[index];
    const [y, length] = [TOP + index * ROW, Math.round(ratio * pixelsPerUnit)];
    return (
      `<text x="${LEFT - 8}" y="${y + 18}" text-anchor="end">${label}</text>` +
      `<rect x="${LEFT}" y="${y}" width="${length}" height="26" rx="3" fill="#5672cd"/>` +
      `<text x="${LEFT + length + 6}" y="${y + 18}" font-weight="bold">${ratio.toFixed(1)}×</text>`
    );
  });
  const [line, bottom] = [LEFT + pixelsPerUnit, TOP + bars.length * ROW];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="256" viewBox="0 0 ${WIDTH} 256" font-family="sans-serif" font-size="13" fill="currentColor">`,
    '<title>Speed over PyTorch</title>',
    '<style>svg{color:#222}.card{fill:#f6f6f7}@media (prefers-color-scheme:dark){svg{color:#dfdfd6}.card{fill:#202127}}</style>',
    `<rect width="${WIDTH}" height="256" rx="8" class="card"/>`,
    `<text x="${WIDTH / 2}" y="30" text-anchor="middle" font-size="15" font-weight="bold">Speed over PyTorch, on two CPU cores</text>`,
    ...bars,
    `<path d="M${line} ${TOP - 8}V${bottom}" stroke="currentColor" stroke-dasharray="4 3"/>`,
    `<text x="${line}" y="${bottom + 18}" text-anchor="middle">PyTorch, eager</text>`,
    '</svg>\n',
  ].join('\n');
}
