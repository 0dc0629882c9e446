// The models in docs/public.
import { type DiffusionModel, loadModel } from '@langevin/models';

const ENCODER_FILES = ['config.json', 'vocab.txt', 'model.safetensors'];

export async function download(path: string, site: string): Promise<Uint8Array> {
  const fail = (cause: string): never => {
    throw new Error(`${path} could not be downloaded: ${cause}.`);
  };
  const disconnected = (): never => fail('the connection failed, or the browser blocked it');
  const response = await fetch(new URL(path, site)).catch(disconnected);
  if (!response.ok) fail(`the server answered HTTP ${response.status}`);
  if (response.headers.get('content-type')?.startsWith('text/html')) fail('a web page came in its place');
  return new Uint8Array(await response.arrayBuffer().catch(disconnected));
}

export const fetchFashionModel = async (site: string): Promise<DiffusionModel> =>
  loadModel(await download('fashion.safetensors', site));

export const fetchFlowerModel = async (site: string): Promise<DiffusionModel> =>
  loadModel(await download('flowers.safetensors', site));

export async function fetchEmojiModel(site: string): Promise<DiffusionModel> {
  const [{ loadTextEncoderFor }, checkpoint, ...files] = await Promise.all([
    import('@langevin/text'),
    download('emoji/model.safetensors', site),
    ...ENCODER_FILES.map((name) => download(`emoji/words/${name}`, site)),
  ]);
  const model = loadModel(checkpoint);
  await loadTextEncoderFor(model, { source: new Map(ENCODER_FILES.map((name, at) => [name, files[at]])) });
  return model;
}
