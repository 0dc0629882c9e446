// What a user's editor and compiler make of the built declarations.
import { readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';

const PLUGIN = resolve('examples/backbone-plugin/src/index.ts');
const ENTRIES = readdirSync('packages').flatMap((name) =>
  Object.entries(JSON.parse(readFileSync(`packages/${name}/package.json`, 'utf8')).exports).map(
    ([path, { types }]) => [`@langevin/${name}${path.slice(1)}`, [resolve('packages', name, types)]],
  ),
);
const HEAD = `import * as models from '@langevin/models';
import * as samplers from '@langevin/samplers';
declare const model: models.DDPMModel;
declare const text: string;
const inputShape = [8, 8, 1];
`;

/** A language service over one file of a user's, whose text each call sets. */
function editor(options) {
  const file = resolve('packages/models/user.ts');
  let [source, version] = ['', 0];
  const read = (path) => (path === file ? source : ts.sys.readFile(path));
  const service = ts.createLanguageService({
    ...ts.sys,
    useCaseSensitiveFileNames: () => true,
    getCompilationSettings: () => ({
      target: ts.ScriptTarget.ES2022,
      module: ts.ModuleKind.NodeNext,
      types: ['node'],
      paths: {
        ...Object.fromEntries(ENTRIES),
        zod: [resolve('packages/config/node_modules/zod/index.d.ts')],
      },
      ...options,
    }),
    getScriptFileNames: () => [file, PLUGIN],
    getScriptVersion: (path) => String(path === file ? version : 0),
    getScriptSnapshot: (path) => ts.ScriptSnapshot.fromString(read(path) ?? ''),
    getDefaultLibFileName: ts.getDefaultLibFilePath,
  });
  const set = (text) => {
    source = HEAD + text.replace('‸', '');
    version++;
  };
  return {
    completions(text) {
      set(text);
      const found = service.getCompletionsAtPosition(file, HEAD.length + text.indexOf('‸'), {});
      return found?.entries.map(({ name }) => name) ?? [];
    },
    /** Faults inside the types of tfjs and other libraries are not ours to mend. */
    faults(text) {
      set(text);
      return service
        .getProgram()
        .getSourceFiles()
        .filter(({ fileName }) => !fileName.includes('node_modules'))
        .flatMap(({ fileName }) => service.getSemanticDiagnostics(fileName))
        .map(
          (fault) => `${fault.file.fileName}: ${ts.flattenDiagnosticMessageText(fault.messageText, '\n')}`,
        );
    },
  };
}

const EDITORS = { strict: editor({ strict: true }), 'not strict': editor({ strict: false }) };

test.each(Object.keys(EDITORS))('%s: sampler names and backbone configs complete', (mode) => {
  const { completions } = EDITORS[mode];
  for (const call of [
    "model.generate({ sampler: '‸' })",
    "model.sample(1, { scheduler: '‸' })",
    "models.imageToImage(model, null, { sampler: '‸' })",
    "samplers.sample(null, { sampler: '‸' })",
    "new models.FlowModel({ inputShape, sampler: '‸' })",
    "models.createModel({ type: 'dit', inputShape, sampler: '‸' })",
  ])
    expect(completions(call), call).toEqual(expect.arrayContaining(['ddim', 'dpm++2m', 'unipc']));

  const inBackbone = (keys) => completions(`new models.DDPMModel({ inputShape, backbone: { ${keys} } })`);
  expect(inBackbone("type: '‸'").toSorted()).toEqual(['convnet', 'dit', 'flux2', 'mlp', 'unet', 'z-image']);
  expect(inBackbone("type: 'convnet', ‸").toSorted()).toEqual(['depth', 'width']);
  expect(inBackbone("type: 'dit', ‸")).toContain('patchSize');
  expect(inBackbone("type: 'dit', ‸")).not.toContain('hiddenDims');
  expect(inBackbone('‸')).toContain('hiddenDims');
});

test.each(Object.keys(EDITORS))(
  '%s: every entry compiles without skipLibCheck, and so do loose configs',
  (mode) => {
    const { faults } = EDITORS[mode];
    expect(
      faults(`${ENTRIES.map(([entry], index) => `export * as entry${index} from '${entry}';`).join('\n')}
    import { DiffusionTrainer } from '@langevin/training';
    declare const loose: Record<string, unknown>;
    const options: models.AnyModelOptions = { inputShape, sampler: text, backbone: { type: text, anything: 1 } };
    const read: [unknown, string | undefined] = [options.backbone?.anything, options.backbone?.type];
    if (options.backbone) options.backbone.type = text;
    new models.DDPMModel({ inputShape, backbone: loose });
    new models.DDPMModel({ inputShape, backbone: { type: 'unet', activation: text, hiddenDims: [8] } });
    new models.DDPMModel({ ...model.config, backbone: model.backbone });
    const all: models.DiffusionModel[] = [
      model,
      new models.DDIMModel({ inputShape }),
      new models.DiTModel({ inputShape }),
      new models.FlowModel({ inputShape }),
      new models.LDMModel({ inputShape, encoder: { hiddenDims: [8] } }),
      new models.ScoreDiffusionModel({ inputShape }),
    ];
    new DiffusionTrainer(model, { learningRate: 1e-3 });
    declare const shared: models.GenerateOptions;
    models.imageToImage(model, model.network.weights.flat, shared);
    model.generate({ sampler: text, labels: model.network.weights.flat });`),
    ).toEqual([]);
    expect(faults("model.generate({ steps: 'many' });")).toHaveLength(1);
  },
);
