export const quickjs: WebAssembly.Module;
