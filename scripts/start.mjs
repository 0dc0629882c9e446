// `npm start`: the quick start's training. A --data or --out that is given takes the place of its own.
const given = process.argv.slice(2);
const defaults = [
  ['--data', 'apps/cli/data/fashion-mnist'],
  ['--out', 'runs/quickstart'],
].filter(([flag]) => !given.some((word) => word.split('=')[0] === flag));
process.argv.splice(2, 0, 'train', '--resume', ...defaults.flat());
await import('../apps/cli/bin/langevin.js');
