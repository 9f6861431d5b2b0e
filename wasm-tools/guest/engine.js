// @ts-self-types="./engine.d.ts"
// TypeScript cannot read a source phase import yet.
import source quickjs from "quickjs-wasi/quickjs.wasm";

export { quickjs };
