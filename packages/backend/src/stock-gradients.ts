// The build replaces this module with tfjs's gradients of its own ops: see scripts/bundle-stock-gradients.ts.
export {};
