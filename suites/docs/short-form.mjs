// `langevin`, with each length and count cut down so that a page of the manual takes seconds.
// The sides of FLUX.2's and Z-Image's pictures are multiples of 16.
const SIZE = /klein|z.image/i.test(process.argv.slice(2).join(' ')) ? '32x16' : '24x16';
const SHORT = { '--minutes': '0.02', '--n': '4', '--size': SIZE, '--backend': 'wasm' };
const PLACEHOLDERS = { MODEL: 'stable-diffusion-v1-5/stable-diffusion-v1-5' };
const LENGTHS = {
  train: ['--steps', '2'],
  distill: ['--steps-per-round', '1'],
  eval: ['--n', '20'],
};

const [command, ...given] = process.argv.slice(2);
const words = given.map((word, index) => SHORT[given[index - 1]] ?? PLACEHOLDERS[word] ?? word);
const [flag, length] = LENGTHS[command] ?? [];
if (words.includes(flag)) words[words.indexOf(flag) + 1] = words.includes('--resume') ? '3' : length;
else if (flag && !words.includes('--minutes') && !words.includes('--resume')) words.push(flag, length);
process.argv.splice(3, given.length, ...words);
await import('../../apps/cli/bin/langevin.js');
