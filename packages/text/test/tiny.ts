// The files of tiny random encoders, laid out as transformers writes them.
import { normalValues, randomKey, splitKey } from '@langevin/backend';
import { writeSafetensors } from '@langevin/files';

export const FAMILIES = ['t5', 'bert', 'clip'] as const;

const [WIDTH, INNER, VOCABULARY, POSITIONS] = [8, 12, 64, 20];
const LETTERS = [...'abcdefghijklmnopqrstuvwxyz!'];
const SIZES = {
  vocab_size: VOCABULARY,
  hidden_size: WIDTH,
  intermediate_size: INNER,
  num_hidden_layers: 1,
  num_attention_heads: 2,
  max_position_embeddings: POSITIONS,
};

const affine = (name, ...shape) => [
  [`${name}.weight`, shape],
  [`${name}.bias`, shape.slice(0, 1)],
];

const t5 = () => ({
  config: {
    model_type: 't5',
    vocab_size: VOCABULARY,
    d_model: WIDTH,
    d_kv: 4,
    d_ff: INNER,
    num_layers: 1,
    num_heads: 2,
    n_positions: POSITIONS,
  },
  shapes: [
    ['shared.weight', [VOCABULARY, WIDTH]],
    ['encoder.final_layer_norm.weight', [WIDTH]],
    ...[
      ...[...'qkvo'].map((name) => [`0.SelfAttention.${name}`, [WIDTH, WIDTH]]),
      ['0.SelfAttention.relative_attention_bias', [32, 2]],
      ['0.layer_norm', [WIDTH]],
      ['1.layer_norm', [WIDTH]],
      ['1.DenseReluDense.wi', [INNER, WIDTH]],
      ['1.DenseReluDense.wo', [WIDTH, INNER]],
    ].map(([name, shape]) => [`encoder.block.0.layer.${name}.weight`, shape]),
  ],
  tokenizer: {
    'tokenizer.json': {
      added_tokens: [],
      normalizer: null,
      pre_tokenizer: { type: 'WhitespaceSplit' },
      model: {
        type: 'Unigram',
        unk_id: 2,
        vocab: ['<pad>', '</s>', '<unk>', ...LETTERS].map((piece) => [piece, -1]),
      },
      post_processor: {
        type: 'TemplateProcessing',
        single: [{ Sequence: { id: 'A' } }, { SpecialToken: { id: '</s>' } }],
      },
    },
  },
});

const bert = () => ({
  config: { model_type: 'bert', ...SIZES },
  shapes: [
    ['embeddings.word_embeddings.weight', [VOCABULARY, WIDTH]],
    ['embeddings.position_embeddings.weight', [POSITIONS, WIDTH]],
    ['embeddings.token_type_embeddings.weight', [2, WIDTH]],
    ...affine('embeddings.LayerNorm', WIDTH),
    ...[
      ...['self.query', 'self.key', 'self.value', 'output.dense'].flatMap((name) =>
        affine(`attention.${name}`, WIDTH, WIDTH),
      ),
      ...affine('attention.output.LayerNorm', WIDTH),
      ...affine('intermediate.dense', INNER, WIDTH),
      ...affine('output.dense', WIDTH, INNER),
      ...affine('output.LayerNorm', WIDTH),
    ].map(([name, shape]) => [`encoder.layer.0.${name}`, shape]),
  ],
  tokenizer: {
    'vocab.txt': [
      '[PAD]',
      '[UNK]',
      '[CLS]',
      '[SEP]',
      '[MASK]',
      ...LETTERS.flatMap((one) => [one, `##${one}`]),
    ].join('\n'),
  },
});

const clip = () => ({
  config: { model_type: 'clip_text_model', ...SIZES },
  shapes: [
    ['embeddings.token_embedding.weight', [VOCABULARY, WIDTH]],
    ['embeddings.position_embedding.weight', [POSITIONS, WIDTH]],
    ...affine('final_layer_norm', WIDTH),
    ...[
      ...['q', 'k', 'v', 'out'].flatMap((name) => affine(`self_attn.${name}_proj`, WIDTH, WIDTH)),
      ...affine('layer_norm1', WIDTH),
      ...affine('layer_norm2', WIDTH),
      ...affine('mlp.fc1', INNER, WIDTH),
      ...affine('mlp.fc2', WIDTH, INNER),
    ].map(([name, shape]) => [`encoder.layers.0.${name}`, shape]),
  ],
  tokenizer: {
    'vocab.json': Object.fromEntries(
      [...LETTERS.flatMap((one) => [one, `${one}</w>`]), '<|startoftext|>', '<|endoftext|>'].map(
        (token, id) => [token, id],
      ),
    ),
    'merges.txt': '#version: 0.2\n',
  },
});

const qwen3 = ({ num_hidden_layers: length = 1 }) => ({
  config: { model_type: 'qwen3', ...SIZES, num_key_value_heads: 2, head_dim: 4 },
  shapes: [
    ['model.embed_tokens.weight', [VOCABULARY, WIDTH]],
    ['model.norm.weight', [WIDTH]],
    ...Array.from({ length }, (_, layer) =>
      [
        ...[...'qkvo'].map((name) => [`self_attn.${name}_proj`, [WIDTH, WIDTH]]),
        ...[...'qk'].map((name) => [`self_attn.${name}_norm`, [4]]),
        ...['input', 'post_attention'].map((name) => [`${name}_layernorm`, [WIDTH]]),
        ...['gate', 'up'].map((name) => [`mlp.${name}_proj`, [INNER, WIDTH]]),
        ['mlp.down_proj', [WIDTH, INNER]],
      ].map(([name, shape]) => [`model.layers.${layer}.${name}.weight`, shape]),
    ).flat(),
  ],
  tokenizer: {
    'tokenizer.json': { ...t5().tokenizer['tokenizer.json'], post_processor: null },
    'tokenizer_config.json': { pad_token: '<pad>', chat_template: '{{ messages[0].content }}!' },
  },
});

/** Each letter is one token. `edit` changes the tensors, and `files` adds files or, with undefined, drops them. */
export function tinyEncoder(
  family,
  { config = {}, edit = (tensors) => tensors, files = {}, dtype = undefined } = {},
) {
  const parts = { t5, bert, clip, qwen3 }[family](config);
  const tensors = Object.fromEntries(
    parts.shapes.map(([name, shape]) => {
      const size = shape.reduce((product, axis) => product * axis);
      return [name, { shape, values: normalValues(splitKey(randomKey(0), name), size).map((z) => z / 2) }];
    }),
  );
  const all = {
    'config.json': { ...parts.config, ...config },
    'model.safetensors': writeSafetensors(edit(tensors) ?? tensors, { dtype }),
    ...parts.tokenizer,
    ...files,
  };
  const bytesOf = (contents) =>
    contents instanceof Uint8Array
      ? contents
      : new TextEncoder().encode(typeof contents === 'string' ? contents : JSON.stringify(contents));
  return new Map(
    Object.entries(all).flatMap(([path, contents]) =>
      contents === undefined ? [] : [[path, bytesOf(contents)]],
    ),
  );
}
