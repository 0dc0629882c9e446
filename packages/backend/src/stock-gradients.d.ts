// tfjs's gradients of its own ops. scripts/bundle-stock-gradients.ts builds this module.
export {};
