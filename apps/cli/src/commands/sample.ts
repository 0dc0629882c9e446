import { InputError } from '@langevin/config';
import { coarseToFine } from '@langevin/models';
import { canvasesFor } from '../editing/conditions.js';
import { editPhotos, MAX_RESULTS } from '../editing/edit-photos.js';
import type { Flags } from '../flags/table.js';
import { matchConditions, readConditions } from '../inputs/conditions.js';
import { controlsAt, countOf, loadControls, shapeForControl } from '../inputs/controls.js';
import { noiseOptions } from '../inputs/inversion-record.js';
import { loadModel } from '../inputs/model.js';
import { openModel, runOptions, shapeOf, warnOfUnusedPrompts } from '../inputs/sampling-options.js';
import { prepareModelOutput } from '../outputs/guard.js';
import { drawTrajectory } from '../outputs/trajectory.js';
import { drawImages } from '../outputs/write.js';
import { isPoint, POINTS_IN_A_PLOT } from '../scatter-plot.js';

type SampleFlags = Flags<'sample'>;

const MAX_COLUMNS = 32;
/** A large image takes minutes on a CPU, so by default a prompt gets only one. */
const PIXELS_FOR_PROMPTS = 2 ** 16;

/** About 16, in whole rows of `columns`. A strip gets one row, and a large image is drawn once for each prompt. */
function usualCount(
  { trajectory, prompt }: SampleFlags,
  [height, width]: readonly number[],
  columns?: number,
): number {
  const about = Math.min(trajectory ? 4 : 16, prompt ? Math.ceil(PIXELS_FOR_PROMPTS / (height * width)) : 16);
  return Math.max(
    prompt?.length ?? 1,
    columns ? columns * (trajectory ? 1 : Math.ceil(about / columns)) : about,
  );
}

function checkCombination({
  trajectory,
  refine,
  noise,
  size,
  strength,
  batchSize,
  controlnet,
}: SampleFlags): void {
  if (refine && (trajectory || noise || size || controlnet))
    throw new InputError('--refine cannot be used with --trajectory, --noise, --size or --controlnet.');
  if (strength !== undefined && !refine)
    throw new InputError(
      '--strength has an effect only with --refine. To change an image, use `langevin edit`.',
    );
  if (trajectory && batchSize)
    throw new InputError('--trajectory draws one batch, so it takes no --batch-size.');
  if (typeof trajectory === 'string' && !/\.png$/i.test(trajectory))
    throw new InputError(`--trajectory is "${trajectory}": it must end in .png.`);
}

export async function sample(flags: SampleFlags): Promise<void> {
  checkCombination(flags);
  const { n, noise, size, trajectory, refine, strength, dynamicThreshold, safetyChecker } = flags;
  const model = await openModel(flags);
  const read = { inputs: [noise], models: refine };
  const output = prepareModelOutput(flags, read);
  const condition = await readConditions(model, flags.condition, shapeOf(model, flags), (files) =>
    files.slice(0, n),
  );
  const asked = { ...(await runOptions(model, flags)), condition, dynamicThreshold };
  const controls = await loadControls(flags);
  // --size, --noise and --control each say what shape to draw, and a tile cannot be cut from a larger canvas.
  const canvases =
    !size &&
    !noise &&
    !flags.control &&
    !flags.tile &&
    (await canvasesFor(model, matchConditions(model.conditions.pictures, flags.condition), n));
  if (canvases) {
    const { photos, conditionsOf } = canvases;
    if (trajectory || refine)
      throw new InputError(
        `--${refine ? 'refine' : 'trajectory'} needs a --condition of the model's own shape. Crop it to that first.`,
      );
    if (n && n > MAX_RESULTS) throw new InputError(`--n is ${n}, but the limit is ${MAX_RESULTS}.`);
    const cycled = Array.from({ length: n ?? photos.length }, (_, index) => photos[index % photos.length]);
    warnOfUnusedPrompts(flags, cycled.length);
    return editPhotos(output, cycled, {
      title: 'sampling',
      options: asked,
      conditionsOf,
      call: ({ shape: [nSamples, ...shape] }, options) => model.generate({ ...options, nSamples, shape }),
    });
  }

  const given = {
    ...(controls[0] && { shape: await shapeForControl(model, controls[0], flags.tile) }),
    ...(noise && noiseOptions(model, noise, flags)),
    ...asked,
    ...(size && { shape: shapeOf(model, flags) }),
  };
  const shape = given.shape ?? model.conditions.shapeFor(given);
  const kinds = flags.prompt?.length ?? asked.labels?.length ?? (condition ? 0 : model.numClasses);
  const across = kinds > 1 && kinds <= MAX_COLUMNS ? kinds : undefined;
  const controlCount = Math.max(0, ...controls.map(countOf));
  const count =
    n ??
    given.noise?.shape[0] ??
    (controlCount > 1 ? Math.max(controlCount, kinds) : undefined) ??
    (condition && Math.max(...Object.values(condition).map((images) => images.shape[0]))) ??
    (isPoint(shape) && output.kind === 'grid' ? POINTS_IN_A_PLOT : usualCount(flags, shape, across));
  warnOfUnusedPrompts(flags, count);
  const options = { ...given, nSamples: count, controls: await controlsAt(controls, shape, count) };
  const columns = across && Math.min(across, count);
  if (trajectory) {
    const strip = trajectory === true ? output : prepareModelOutput({ ...flags, out: trajectory }, read);
    return drawTrajectory(model, options, output, strip, columns);
  }
  const finer = await Promise.all(
    (refine ?? []).map((path) => loadModel(path, { frozen: true, safetyChecker, weights: flags.weights })),
  );
  const job = { title: 'sampling', count, shape: finer.at(-1)?.config.inputShape ?? shape, columns };
  await drawImages(output, job, (hooks) =>
    refine
      ? coarseToFine([model, ...finer], { ...options, strength, ...hooks })
      : model.generate({ ...options, ...hooks }),
  );
}
