declare module 'typedoc-plugin-zod' {
  export function load(application: import('typedoc').Application): void;
}
