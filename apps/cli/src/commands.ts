// Only the flags. Each command's code loads when it runs, so that `--help` and a wrong flag answer at once.
import type { Command } from 'commander';
import { amount, backendFlag, path, seedFlag, wholeNumber } from './flags.js';

/** A command that reads a model and writes images. */
function samplingCommand(program: Command, name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .argument('<model>', 'a run folder or a checkpoint file', path)
    .requiredOption('--out <path>', 'x.png for a grid, dir/ for a PNG an image, or x.safetensors', path)
    .option('--class <a,b,…>', 'k names or numbers: image i gets entry i mod k (default: all in turn)')
    .option('--sampler <name>', "the solver (default: the model's)")
    .option('--steps <n>', "sampling steps (default: the model's)", wholeNumber(1))
    .option('--guidance <w>', "classifier-free guidance: 1 is none (default: the model's)", amount)
    .option('--batch-size <n>', 'images at a time, to bound the memory', wholeNumber(1))
    .addOption(seedFlag())
    .addOption(backendFlag());
}

export function defineCommands(program: Command): void {
  program
    .command('train')
    .description('train a model into a run folder')
    .option('--data <path>', 'a folder of IDX files (default: the Fashion-MNIST subset)', path)
    .option('--config <file>', 'YAML or JSON, with the sections model and training', path)
    .requiredOption('--out <dir>', 'the run folder', path)
    .option('--steps <n>', 'the step to end at', wholeNumber(1))
    .addOption(seedFlag())
    .addOption(backendFlag())
    .option('--resume', 'continue the run in the folder, or start it if there is none')
    .option('--overwrite', 'replace the run in the folder')
    .action(async (flags) => (await import('./commands/train.js')).train(flags));

  samplingCommand(program, 'sample', 'draw images from a model')
    .option('--n <n>', 'how many images (default: about 16)', wholeNumber(1))
    .option('--noise <file>', 'a safetensors file with the starting tensor "noise"', path)
    .action(async (model, flags) => (await import('./commands/sample.js')).sample(model, flags));
}
