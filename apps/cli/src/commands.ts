// Each command's code loads when it runs, so that `--help` and a wrong flag answer at once.
import { Command } from 'commander';
import { addFlags, parsePath } from './flags/kinds.js';
import { FLAGS, type Flags, type Name } from './flags/table.js';
import { VERSION } from './installation.js';
import { print } from './terminal/progress.js';

const MODEL = 'a run folder, a safetensors or GGUF file, or a diffusers folder: a path, a URL or a model id';
const DESCRIPTIONS = {
  train: 'train a model into a run folder',
  preview: 'write the images as training will see them',
  distill: 'progressive distillation: teach a copy of a model to sample in few steps',
  sample: 'draw images from a model',
  edit: 'image-to-image: add noise to images, and sample from there',
  inpaint: 'paint the masked part of images, or past their edges',
  invert: 'DDIM inversion: find the noise that gives images back',
  interpolate: 'interpolate between two images, through their noises',
  eval: 'compare samples with the data, and print FID- and KID-style figures as JSON',
  convert: "export a model's EMA weights for diffusers or as a checkpoint, or its LoRA adapters",
  doctor: 'list each backend with its device and speed, or why it cannot start',
};

export function createProgram(): Command {
  const program = new Command('langevin')
    .description('Train and sample diffusion models.')
    .version(VERSION)
    .configureOutput({ outputError: (message) => print(message.trimEnd()) })
    .exitOverride();
  const define = <Of extends Name>(name: Of, load: () => Promise<(flags: Flags<Of>) => unknown>): void => {
    const command = program.command(name).description(DESCRIPTIONS[name]);
    if (!['train', 'preview', 'doctor'].includes(name)) command.argument('<model>', MODEL, parsePath);
    addFlags(command, FLAGS[name]);
    command.action(async () => {
      await (await load())({ ...command.opts<Flags<Of>>(), command: name, model: command.processedArgs[0] });
    });
  };
  define('train', async () => (await import('./commands/train.js')).train);
  define('preview', async () => (await import('./commands/preview.js')).preview);
  define('distill', async () => (await import('./commands/distill.js')).distill);
  define('sample', async () => (await import('./commands/sample.js')).sample);
  define('edit', async () => (await import('./commands/edit.js')).edit);
  define('inpaint', async () => (await import('./commands/edit.js')).inpaint);
  define('invert', async () => (await import('./commands/edit.js')).invert);
  define('interpolate', async () => (await import('./commands/edit.js')).interpolate);
  define('eval', async () => (await import('./commands/eval.js')).evaluateModel);
  define('convert', async () => (await import('./commands/convert.js')).convert);
  define('doctor', async () => (await import('./commands/doctor.js')).doctor);
  return program;
}
