// The flags of each command.
import { DEVICES } from '../devices/backends.js';
import * as flag from './kinds.js';

const { amount, choice, count, namedPaths, path, repeated, required, size, text, toggle } = flag;

const PAIRS = 'a folder with an input image for each training image, of the same name';
const INPUTS = 'the input of a model trained on pairs: an image, or a folder to cycle through';
const SPACINGS = ['uniform', 'quadratic', 'karras', 'logsnr'] as const;

const plugin = repeated(path('<module>', 'a package or file that registers parts, such as a sampler'));
const backend = required(choice('<name>', 'where to compute', ['auto', ...DEVICES]), 'auto');
const seed = count('fixes all randomness (default: 0)', 0);
const textEncoder = path('<model>', "where the model's text encoder is, if it has moved");
const base = path(
  '<model>',
  'for a single file: the model that gives its configs, and the parts that it lacks',
);
const safetyChecker = {
  ...toggle("leave out a pipeline's safety checker, which blacks out the images that it flags"),
  isNegated: true,
};
const weights = choice('<type>', 'quantise the large linear layers as they load', ['int8', 'int4']);
const out = required(path('<path>', 'x.png for a grid, dir/ for one PNG per image, or x.safetensors'));
const overwrite = toggle('replace a file that Langevin did not draw, and number a folder from 0');
const overwriteRun = toggle('replace the run in the folder, once the new one has finished');
const image = required(path('<path>', 'an image, a folder of images, or a safetensors file with "images"'));
const decoder = path('<model>', 'another autoencoder to decode latents with, such as TAESD');
const iterations = count('the most network calls per step of the inversion (default: 20)');

const DATA = {
  data: path('<path>', 'a folder or zip of images, or NumPy, IDX or CIFAR-10 files (default: Fashion-MNIST)'),
  captionLines: choice('<how>', 'for captions of several lines: draw one each time, or join them', [
    'draw',
    'join',
  ]),
  condition: namedPaths(PAIRS),
};
const TRAINED_DATA = {
  ...DATA,
  data: path('<path>', "the training data (default: the run's own)"),
  condition: namedPaths(`${PAIRS} (default: the run's own)`),
};
/** For a command that runs a model over a grid of timesteps. */
const GRID = {
  out,
  overwrite,
  class: repeated(text('<a,b,…>', 'class names or numbers, which the images cycle through')),
  condition: namedPaths(INPUTS),
  base,
  textEncoder,
  safetyChecker,
  steps: count('the number of sampling (inference) steps'),
  spacing: choice('<name>', 'how the timesteps are spaced', SPACINGS),
  shift: amount('for a flow model: above 1, more of the steps are at high noise', 'a number above 0'),
  guidance: amount('the classifier-free guidance (CFG) scale: 1 is none'),
  lora: repeated(path('<source>', 'a LoRA for the model: a file, a folder, a URL or a model id')),
  loraScale: repeated(amount('the strength of each --lora in turn, by default 1', 'a number')),
  weights,
  batchSize: count('images at a time, to bound the memory'),
  backend,
  plugin,
};
const SUBJECT = {
  prompt: repeated(text('<text>', 'what to draw, which the images cycle through')),
  negativePrompt: repeated(text('<text>', 'what guidance moves away from')),
  weightedPrompts: toggle("read (word:1.3) as a weight, and prompts past the encoder's length"),
  clipSkip: count("which of CLIP's layers to read, from the end, as model cards count: 1 is the last"),
  textualInversion: repeated(path('<file>', 'a word with vectors of its own, for the prompts to use')),
  size: size("the images' width and height (default: the model's, or for an edit the image's)"),
};
const SAMPLER = {
  seed,
  sampler: text(
    '<name>',
    "ddpm, ddim, euler, euler-ancestral, heun, dpm++2m, dpm++2m-sde, dpm++2s, dpm++2s-sde, dpm++sde, dpm++3m, deis, unipc, ipndm, pndm, lcm, sde, pc or a plugin's",
  ),
  guidanceRescale: amount('from 0 to 1: tempers strong guidance, as v-prediction models ask (default: 0)'),
  eta: amount('for ddim: 0 is deterministic, 1 is ddpm'),
  temperature: amount('scales the noise (default: 1)'),
};
const metadata = { ...toggle('write PNG files without their prompt, seed and settings'), isNegated: true };
const firstSample = count(
  'for the seed, the number of the first image, to draw a later one alone (default: 0)',
  0,
  2 ** 30,
);
const STEERING = {
  reference: repeated(path('<image>', 'a picture to edit from, for a model such as FLUX.2 klein')),
  controlnet: repeated(path('<model>', 'a ControlNet for the model: a folder, a file, a URL or a model id')),
  control: repeated(
    path('<path>', 'the image for each --controlnet to follow, or a folder to cycle through'),
  ),
  controlScale: repeated(amount('the strength of each --controlnet in turn, by default 1', 'a number')),
  controlRange: repeated(
    flag.shares('the part of the steps in which each --controlnet acts, by default 0-1'),
  ),
  tile: toggle('make the picture wrap around at its edges, for a seamless texture'),
};
const SAMPLING = { ...GRID, ...SUBJECT, ...SAMPLER, ...STEERING, firstSample, metadata, decoder };
const EDITING = { ...SAMPLING, image, n: count('results for each image (default: 1)', 1, 1000) };

export const FLAGS = {
  train: {
    ...DATA,
    textEncoder: path('<model>', 'train on the captions, with this T5, BERT or CLIP model id or folder'),
    config: path('<file>', 'YAML or JSON, with the sections model and training'),
    out: required(path('<dir>', 'the run folder')),
    steps: count('the total number of training steps'),
    minutes: {
      ...amount(
        'in place of --steps: choose the network, the batch and the steps for this time',
        'a number above 0',
      ),
      conflicts: 'steps',
    },
    size: size('the width and height to train at (default: from the data, and for photographs the time)'),
    from: path('<model>', 'fine-tune this model: a run folder, a file, or a diffusers folder or id'),
    base,
    loraRank: count('with --from: freeze the model, and train LoRA adapters of this rank', 1, 1024),
    weights: { ...weights, help: 'with --lora-rank: quantise the frozen linear layers as they load' },
    resume: toggle('continue the run in the folder, or start it on --data if there is none'),
    overwrite: overwriteRun,
    safetyChecker,
    seed,
    backend,
    plugin,
  },
  preview: {
    ...DATA,
    textEncoder: path('<model>', 'also list the captions, and name those that this encoder truncates'),
    config: path('<file>', 'the config of the training, for its inputShape and augment'),
    size: size('the width and height, as for train'),
    out,
    overwrite,
    n: count('the most images to write (default: 256 in a grid, else 10000)'),
    seed,
    plugin,
  },
  distill: {
    ...TRAINED_DATA,
    out: required(path('<dir>', 'the folder for the student')),
    toSteps: count("the student's sampling steps (default: 4)"),
    fromSteps: count("the teacher's sampling steps: --to-steps times a power of two (default: times 4)", 2),
    stepsPerRound: count('training steps for each halving (default: 400)'),
    guidance: amount("the guidance to build into the student (default: the teacher's)"),
    batchSize: count('images per training step (default: 16)'),
    learningRate: amount('the peak learning rate (default: 0.0005)'),
    resume: toggle('continue the unfinished student in the folder, or start it if the folder has no run'),
    overwrite: overwriteRun,
    base,
    textEncoder,
    seed,
    backend,
    plugin,
  },
  sample: {
    ...SAMPLING,
    n: count('how many images (default: about 16, or one for each --condition file or large --prompt)'),
    noise: path('<file>', 'a safetensors file with the starting tensor "noise"'),
    dynamicThreshold: toggle('dynamic thresholding in place of clipping, for strong guidance'),
    trajectory: text('[png]', 'draw the steps as a strip, to --out or to a file') as flag.Flag<string | true>,
    refine: repeated(path('<model>', 'enlarge and refine with a larger model')),
    strength: amount('for --refine: the image-to-image strength (default: 0.5)'),
  },
  edit: { ...EDITING, strength: amount('0 keeps the image, 1 forgets it (default: 0.5)') },
  inpaint: {
    ...EDITING,
    mask: path('<file>', 'an image: white is painted, black is kept, and grey is between'),
    outpaint: flag.margins('pixels to paint past the edges, as left=64,top=32, or one number for all sides'),
    strength: amount('0 keeps what is masked, 1 paints it anew (default: 1, or mostly 0.9 with --outpaint)'),
    resamples: count('RePaint resampling: how often each jump is repeated, to blend the seam (default: 1)'),
    jumpLength: count('steps per RePaint jump (default: 2)'),
  },
  invert: {
    ...GRID,
    ...SUBJECT,
    out: required(path('<path>', 'a safetensors file for the tensor "noise"')),
    image,
    iterations,
  },
  interpolate: {
    ...GRID,
    ...SUBJECT,
    metadata,
    from: image,
    to: required(path('<path>', 'the images to end at, as many as in --from')),
    frames: required(count('images for each pair, both ends included', 2), 8),
    iterations,
  },
  // It takes its prompts and its size from the data.
  eval: {
    ...GRID,
    ...SAMPLER,
    ...TRAINED_DATA,
    out: required(path('<path>', 'where to draw samples beside their nearest images'), 'nearest.png'),
    n: required(count('how many samples', 4, 200_000), 500),
    maxReal: count('the most training images to compare with (default: 2000)', 4, 200_000),
    features: path('<module>', 'dinov2, or a module whose default export is { name, extract(images) }'),
  },
  convert: {
    to: required(choice('<format>', 'what to write', ['diffusers', 'langevin', 'lora'])),
    out: required(path('<path>', 'a folder for diffusers, x.safetensors for lora, or either for langevin')),
    dtype: choice('<type>', 'how to store the weights', ['float32', 'float16', 'bfloat16']),
    weights,
    overwrite: toggle('replace what is there'),
    base,
    textEncoder,
    safetyChecker,
    plugin,
  },
  doctor: { report: choice('<backend>', 'run every check and a benchmark on one backend', DEVICES) },
};

export type Name = keyof typeof FLAGS;

/** What a command is given. `model` is the argument of those that take one. */
export type Flags<Of extends Name> = flag.Values<(typeof FLAGS)[Of]> & { command: Name; model: string };
export type SamplingFlags = flag.Values<typeof SAMPLING> & { command: Name; model: string };
export type DataFlags = flag.Values<typeof DATA>;
