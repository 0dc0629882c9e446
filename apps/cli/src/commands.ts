// Only the flags. Each command's code loads when it runs, so that `--help` and a wrong flag answer at once.
import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import {
  amount,
  another,
  anotherText,
  BACKENDS,
  imageSize,
  path,
  positiveAmount,
  refuseRepeats,
  signedAmount,
  wholeNumber,
} from './flags.js';
import { print } from './progress.js';

const IMAGES_OUT = 'x.png for a grid, dir/ for one PNG per image, or x.safetensors';
const IMAGES_IN = 'an image, a folder of images, or a safetensors file with "images"';
const DATA = 'a folder or zip of images, or NumPy, IDX or CIFAR-10 files (default: the Fashion-MNIST subset)';
const TRAINED_DATA = "the training data (default: the run's own)";
const CONDITIONS =
  'a folder with an input image for each training image, paired by file name without the extension';
const CONDITION =
  'the input of a model trained on pairs, an image or a folder whose files the results cycle through';
const MODEL = 'a run folder, a checkpoint file, or a diffusers folder, URL or model id';

const PLUGIN = [
  '--plugin <module>',
  'a package or file that registers a backbone (may be repeated)',
  another,
] as const;

function withEngine(command: Command): Command {
  return command
    .addOption(new Option('--backend <name>', 'where to compute').choices(BACKENDS).default('auto'))
    .option(...PLUGIN);
}

const TEXT_ENCODER = [
  '--text-encoder <model>',
  "where the model's text encoder is, if it has moved",
  path,
] as const;
const NO_SAFETY_CHECKER = [
  '--no-safety-checker',
  "leave out a pipeline's safety checker, which blacks out the images that it flags",
] as const;
const OVERWRITE = [
  '--overwrite',
  'replace a file that Langevin did not draw, and number a folder from 0',
] as const;

const captionLines = (): Option =>
  new Option(
    '--caption-lines <how>',
    'for caption files of several lines: draw one line each time, or join them',
  ).choices(['draw', 'join']);

const withSeed = (command: Command): Command =>
  command.option('--seed <n>', 'fixes all randomness (default: 0)', wholeNumber(0));

const outFlag = (description: string): Option =>
  new Option('--out <path>', description).argParser(path).makeOptionMandatory();

/** A command that runs a model over a grid of timesteps. */
function gridCommand(
  program: Command,
  name: string,
  description: string,
  out = outFlag(IMAGES_OUT),
): Command {
  const command = program
    .command(name)
    .description(description)
    .argument('<model>', MODEL, path)
    .addOption(out)
    .option(...OVERWRITE)
    .option(
      '--class <a,b,…>',
      'class names or numbers, which the images cycle through (may be repeated)',
      anotherText,
    )
    .option('--condition <path>', name === 'eval' ? `${CONDITION} (default: the run's own)` : CONDITION, path)
    .option(...TEXT_ENCODER)
    .option(...NO_SAFETY_CHECKER)
    .option('--steps <n>', 'the number of sampling (inference) steps', wholeNumber(1))
    .addOption(
      new Option('--spacing <name>', 'how the timesteps are spaced').choices([
        'uniform',
        'quadratic',
        'karras',
        'logsnr',
      ]),
    )
    .option('--guidance <w>', 'the classifier-free guidance (CFG) scale: 1 is none', amount)
    .option('--lora <path>', "a file of LoRA adapters for the model, or peft's adapter folder", path)
    .option('--lora-scale <x>', 'the strength of --lora (default: 1)', signedAmount)
    .option('--batch-size <n>', 'images at a time, to bound the memory', wholeNumber(1));
  // eval takes its prompts and its size from the data.
  if (name === 'eval') return withEngine(command);
  return withEngine(command)
    .option(
      '--prompt <text>',
      'what to draw (may be repeated, and the images then cycle through the prompts)',
      anotherText,
    )
    .option('--negative-prompt <text>', 'what guidance moves away from (may be repeated)', anotherText)
    .option(
      '--size <WxH>',
      "the images' width and height (default: the model's, or for an edit the image's)",
      imageSize,
    );
}

/** A command that does so with any sampler. */
function samplingCommand(program: Command, name: string, description: string, out?: Option): Command {
  return withSeed(gridCommand(program, name, description, out))
    .option(
      '--sampler <name>',
      'ddpm, ddim, euler, euler-ancestral, heun, dpm++2m, dpm++3m, unipc, ipndm, pndm, lcm, sde or pc',
    )
    .option('--eta <x>', 'for ddim: 0 is deterministic, 1 is ddpm', amount)
    .option('--temperature <x>', 'scales the noise (default: 1)', amount);
}

function defineSampling(program: Command): void {
  const editing = (): Promise<typeof import('./commands/editing.js')> => import('./commands/editing.js');
  const iterations = [
    '--iterations <n>',
    'the most network calls per step of the inversion (default: 20)',
    wholeNumber(1),
  ] as const;
  const decoder = [
    '--decoder <model>',
    'another autoencoder to decode latents with, such as TAESD',
    path,
  ] as const;
  const variations = ['--n <n>', 'results for each image (default: 1)', wholeNumber(1, 1000)] as const;

  samplingCommand(program, 'sample', 'draw images from a model')
    .option(
      '--n <n>',
      'how many images (default: about 16, or one for each --condition file, or for each --prompt if they are large)',
      wholeNumber(1),
    )
    .option('--noise <file>', 'a safetensors file with the starting tensor "noise"', path)
    .option(...decoder)
    .option('--dynamic-threshold', 'dynamic thresholding in place of clipping, for strong guidance')
    .option('--trajectory [png]', 'draw the steps as a strip, to --out or to a file of its own')
    .option('--refine <model>', 'enlarge and refine with a larger model (may be repeated)', another)
    .option('--strength <x>', 'for --refine: the image-to-image strength (default: 0.5)', amount)
    .action(async (model, flags) => (await import('./commands/sample.js')).sample(model, flags));

  samplingCommand(program, 'edit', 'image-to-image: add noise to images, and sample from there')
    .requiredOption('--image <path>', IMAGES_IN, path)
    .option('--strength <x>', '0 keeps the image, 1 forgets it (default: 0.5)', amount)
    .option(...variations)
    .option(...decoder)
    .action(async (model, flags) => (await editing()).edit(model, flags));

  samplingCommand(program, 'inpaint', 'paint the masked part of images')
    .requiredOption('--image <path>', IMAGES_IN, path)
    .requiredOption(
      '--mask <file>',
      'an image: white is painted, black is kept, and grey is a strength between',
      path,
    )
    .option(
      '--resamples <n>',
      'RePaint resampling: how often each jump is repeated, to blend the seam (default: 1)',
      wholeNumber(1),
    )
    .option('--jump-length <n>', 'steps per RePaint jump (default: 2)', wholeNumber(1))
    .option(...variations)
    .option(...decoder)
    .action(async (model, flags) => (await editing()).inpaint(model, flags));

  gridCommand(
    program,
    'invert',
    'DDIM inversion: find the noise that gives images back',
    outFlag('a safetensors file for the tensor "noise"'),
  )
    .requiredOption('--image <path>', IMAGES_IN, path)
    .option(...iterations)
    .action(async (model, flags) => (await editing()).invert(model, flags));

  gridCommand(program, 'interpolate', 'interpolate between two images, through their noises')
    .requiredOption('--from <path>', IMAGES_IN, path)
    .requiredOption('--to <path>', 'the images to end at, as many as in --from', path)
    .option('--frames <n>', 'images for each pair, both ends included', wholeNumber(2), 8)
    .option(...iterations)
    .action(async (model, flags) => (await editing()).interpolate(model, flags));

  const nearest = outFlag('where to draw samples beside their nearest training images').default(
    'nearest.png',
  );
  samplingCommand(
    program,
    'eval',
    'compare samples with the data, and print FID- and KID-style figures as JSON',
    nearest,
  )
    .option('--data <path>', TRAINED_DATA, path)
    .addOption(captionLines())
    .option('--n <n>', 'how many samples', wholeNumber(4, 200_000), 500)
    .option(
      '--max-real <n>',
      'the most training images to compare with (default: 2000)',
      wholeNumber(4, 200_000),
    )
    .option(
      '--features <module>',
      'dinov2, or a file or package whose default export is { name, extract(images) }',
      path,
    )
    .action(async (model, flags) => (await import('./commands/eval.js')).evaluateModel(model, flags));
}

function defineTraining(program: Command): void {
  withEngine(withSeed(program.command('train').description('train a model into a run folder')))
    .option('--data <path>', DATA, path)
    .addOption(captionLines())
    .option('--condition <dir>', CONDITIONS, path)
    .option(
      '--text-encoder <model>',
      "train on the images' captions, with this T5, BERT or CLIP model id or folder",
      path,
    )
    .option('--config <file>', 'YAML or JSON, with the sections model and training', path)
    .requiredOption('--out <dir>', 'the run folder', path)
    .option('--steps <n>', 'the total number of training steps', wholeNumber(1))
    .addOption(
      new Option(
        '--minutes <m>',
        'in place of --steps: choose the network, the batch and the steps for this time',
      )
        .argParser(positiveAmount)
        .conflicts('steps'),
    )
    .option(
      '--from <model>',
      'fine-tune this model: a run folder, a checkpoint, or a diffusers folder or model id',
      path,
    )
    .option('--lora-rank <r>', 'with --from: freeze the model, and train LoRA adapters', wholeNumber(1, 1024))
    .option('--resume', 'continue the run in the folder, or start it on --data if there is none')
    .option(...NO_SAFETY_CHECKER)
    .option('--overwrite', 'replace the run in the folder, once the new one has finished')
    .action(async (flags) => (await import('./commands/train.js')).train(flags));

  withSeed(program.command('preview').description('write the images as training will see them'))
    .option('--data <path>', DATA, path)
    .addOption(captionLines())
    .option('--condition <dir>', CONDITIONS, path)
    .option(
      '--text-encoder <model>',
      'also list the captions, and name those that this encoder truncates',
      path,
    )
    .option('--config <file>', 'the config of the training, for its inputShape and augment', path)
    .requiredOption('--out <path>', IMAGES_OUT, path)
    .option(...OVERWRITE)
    .option('--n <n>', 'the most images to write (default: 256 in a grid, else 10000)', wholeNumber(1))
    .option(...PLUGIN)
    .action(async (flags) => (await import('./commands/preview.js')).preview(flags));

  withEngine(
    withSeed(
      program
        .command('distill')
        .description('progressive distillation: teach a copy of a model to sample in few steps'),
    ),
  )
    .argument('<model>', MODEL, path)
    .option('--data <path>', TRAINED_DATA, path)
    .addOption(captionLines())
    .option('--condition <dir>', `${CONDITIONS} (default: the run's own)`, path)
    .requiredOption('--out <dir>', 'the folder for the student', path)
    .option('--to-steps <n>', "the student's sampling steps (default: 4)", wholeNumber(1))
    .option(
      '--from-steps <n>',
      "the teacher's sampling steps: --to-steps times a power of two (default: times 4)",
      wholeNumber(2),
    )
    .option('--steps-per-round <n>', 'training steps for each halving (default: 400)', wholeNumber(1))
    .option('--guidance <w>', "the guidance to build into the student (default: the teacher's)", amount)
    .option('--batch-size <n>', 'images per training step (default: 16)', wholeNumber(1))
    .option('--learning-rate <x>', 'the peak learning rate (default: 0.0005)', amount)
    .option('--overwrite', 'replace the run in the folder, once the new one has finished')
    .option(...TEXT_ENCODER)
    .action(async (model, flags) => (await import('./commands/distill.js')).distillModel(model, flags));
}

export function createProgram(): Command {
  const { version } = createRequire(import.meta.url)('../package.json') as { version: string };
  const program = new Command('langevin')
    .description('Train and sample diffusion models.')
    .version(version)
    .configureOutput({ outputError: (text) => print(text.trimEnd()) })
    .exitOverride();
  defineTraining(program);
  defineSampling(program);
  program
    .command('convert')
    .description("export a model's EMA weights for diffusers or as a checkpoint, or its LoRA adapters")
    .argument('<model>', MODEL, path)
    .addOption(
      new Option('--to <format>', 'what to write')
        .choices(['diffusers', 'langevin', 'lora'])
        .makeOptionMandatory(),
    )
    .addOption(outFlag('a folder for diffusers, x.safetensors for lora, or either for langevin'))
    .addOption(
      new Option('--dtype <type>', 'how to store the weights').choices(['float32', 'float16', 'bfloat16']),
    )
    .option('--overwrite', 'replace what is there')
    .option(...TEXT_ENCODER)
    .option(...NO_SAFETY_CHECKER)
    .option(...PLUGIN)
    .action(async (model, flags) => (await import('./commands/convert.js')).convert(model, flags));
  program
    .command('doctor')
    .description('list each backend with its device and speed, or why it cannot start')
    .addOption(
      new Option(
        '--report <backend>',
        'run every check and a benchmark on one backend, and print a report',
      ).choices(BACKENDS.filter((name) => name !== 'auto')),
    )
    .action(async (flags) => (await import('./commands/doctor.js')).doctor(flags));
  program.commands.forEach(refuseRepeats);
  return program;
}
