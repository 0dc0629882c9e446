import { wasm } from '../src/index.js';
import { testStoredWeights } from './stored-weights.js';

testStoredWeights({ candidate: wasm, tfjsName: 'langevin-wasm' });
