import { TFJS_NAME } from '../src/backend.js';
import { wasm } from '../src/index.js';
import { testWideLayers } from './wide-layers.js';

testWideLayers({ candidate: wasm, tfjsName: TFJS_NAME });
