import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import { fromImages, toImageData } from '@langevin/data';
import { DDIMModel } from '@langevin/models';
import { DiffusionTrainer, type TrainingProgress } from '@langevin/training';
import { drawShape, SHAPES, SIDE } from './shapes.js';

const [trainButton, stopButton] = document.querySelectorAll('button');
const [bar] = document.querySelectorAll('progress');
const [status] = document.querySelectorAll('output');
const [canvas] = document.querySelectorAll('canvas');

async function show(model: DDIMModel): Promise<void> {
  const images = await model.generate({ nSamples: 8, steps: 10, guidance: 2 });
  canvas.getContext('2d')?.putImageData(await toImageData(images, { columns: 8 }), 0, 0);
  images.dispose();
}

async function train(signal: AbortSignal): Promise<void> {
  const { device } = await useBackend(webgpu(), wasm());
  const labels = Array.from({ length: 128 }, (_, index) => index % SHAPES.length);
  const data = await fromImages(labels.map(drawShape), {
    shape: [SIDE, SIDE, 1],
    labels,
    classNames: SHAPES,
  });
  const model = new DDIMModel({
    inputShape: data.shape,
    numClasses: data.numClasses,
    backbone: { hiddenDims: [8, 16] },
  });
  const trainer = new DiffusionTrainer(model, { learningRate: 1e-2 });
  const onStep = async ({ step, steps, loss }: TrainingProgress): Promise<void> => {
    bar.value = step / steps;
    status.value = `step ${step} of ${steps}, loss ${loss.toFixed(3)}, on ${device}`;
    if (step % 100 === 0) await show(model);
  };
  try {
    await trainer.fit(data, { steps: 300, batchSize: 8, signal, callbacks: [{ onStep }] });
  } finally {
    trainer.dispose();
    model.dispose();
  }
}

trainButton.onclick = async () => {
  const controller = new AbortController();
  stopButton.onclick = () => controller.abort();
  [trainButton.disabled, stopButton.disabled] = [true, false];
  status.value = await train(controller.signal).then(
    () => 'Done',
    (error: Error) => (controller.signal.aborted ? 'Stopped' : error.message),
  );
  [trainButton.disabled, stopButton.disabled] = [false, true];
};
