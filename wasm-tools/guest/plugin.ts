/** Runs one export of a prebuilt Extism plug-in. All that it may import is answered here. */
import { Buffer } from "node:buffer";
import createPlugin, { type CallContext, type ExtismPluginOptions } from "@extism/extism";
import { EXTISM_ENV, LIMITS, WASI } from "../protocol.ts";

/** Extism would answer WASI with the real thing, so the plug-in's imports get a name of the same length. */
const OWN_WASI = "libos_wasi_preview_one";
const ERRNO = { ok: 0, badFile: 8, notSupported: 52 };

type Imports = Record<string, (context: CallContext, ...args: never[]) => unknown>;

export async function runPlugin(
  bytes: Uint8Array,
  entry: string,
  input: string,
  logs: string[],
): Promise<string> {
  const log = (text: string): void => void (logs.length < 200 && logs.push(text.slice(0, 1000)));
  const module = new WebAssembly.Module(renameWasi(bytes));
  let memory: WebAssembly.Memory | undefined;
  let code: unknown;
  const wasi = wasiOf(() => new DataView(memory!.buffer), log);
  for (const wanted of WebAssembly.Module.imports(module)) {
    if (wanted.module === OWN_WASI) wasi[wanted.name] ??= () => ERRNO.notSupported;
  }

  // Extism shows neither the instance's memory while it starts, nor the code that an export returns.
  const { instantiate } = WebAssembly;
  const watched = (compiled: WebAssembly.Module, imports: WebAssembly.Imports): object => {
    const { _start, ...exports } = new WebAssembly.Instance(compiled, imports).exports;
    memory = exports.memory as WebAssembly.Memory;
    const call = exports[entry] as () => unknown;
    return { exports: { ...exports, [entry]: () => code = call() } };
  };
  Object.assign(WebAssembly, { instantiate: watched });
  const plugin = await createPlugin({ wasm: [{ module }] }, {
    functions: {
      [EXTISM_ENV]: environment(log),
      [OWN_WASI]: wasi,
    } as Record<string, object> as ExtismPluginOptions["functions"],
    memory: { maxPages: LIMITS.memoryPages },
  }).finally(() => Object.assign(WebAssembly, { instantiate }));
  const output = (await plugin.call(entry, input))?.text() ?? "";
  if (code) throw new Error(`it returned the code ${code}${output && `: ${output}`}`);
  return output;
}

function renameWasi(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  const copy = Buffer.from(bytes);
  for (let at = 8; at < copy.length;) {
    const section = copy[at++];
    let size = 0;
    for (let shift = 0, more = true; more; shift += 7) {
      size += (copy[at] & 0x7f) * 2 ** shift;
      more = copy[at++] >= 0x80;
    }
    const body = copy.subarray(at, at += size);
    while (section === 2 && body.includes(WASI)) body.write(OWN_WASI, body.indexOf(WASI));
  }
  return copy;
}

/** Variables last for the call, there is no config, and HTTP goes nowhere. */
function environment(log: (text: string) => void): Imports {
  const variables = new Map<string, Uint8Array>();
  const logger = (context: CallContext, text: bigint): void =>
    log(context.read(text)?.text() ?? "");
  return {
    ...Object.fromEntries(
      ["trace", "debug", "info", "warn", "error"].map((level) => [`log_${level}`, logger]),
    ),
    get_log_level: () => 2,
    config_get: () => 0n,
    var_get(context, key: bigint) {
      const value = variables.get(context.read(key)?.text() ?? "");
      return value ? context.store(value.slice()) : 0n;
    },
    var_set(context, key: bigint, value: bigint) {
      const [name, bytes] = [context.read(key)?.text() ?? "", context.read(value)?.bytes()];
      if (bytes) variables.set(name, bytes.slice());
      else variables.delete(name);
      const total = variables.entries().reduce(
        (sum, [key, { length }]) => sum + key.length + length,
        0,
      );
      if (total > LIMITS.variableBytes) {
        throw new Error(`its variables are past ${LIMITS.variableBytes} bytes`);
      }
    },
    http_request() {
      throw new Error("it called http_request, and a plug-in has no network");
    },
    http_status_code: () => 0,
    http_headers: () => 0n,
  };
}

/** No files, arguments or environment. What it prints becomes its log. */
function wasiOf(view: () => DataView, log: (text: string) => void): Imports {
  const bytesAt = (at: number, length: number): Uint8Array<ArrayBuffer> =>
    new Uint8Array(view().buffer as ArrayBuffer, at, length);
  const put = (at: number, value: number): number => (view().setUint32(at, value, true), ERRNO.ok);
  const none = (_: CallContext, count: number, size: number): number =>
    put(count, 0) + put(size, 0);
  const clock = (
    at: number,
    value: bigint,
  ): number => (view().setBigUint64(at, value, true), ERRNO.ok);
  return {
    args_sizes_get: none,
    environ_sizes_get: none,
    ...Object.fromEntries(
      ["args_get", "environ_get", "sched_yield", "fd_close"].map((name) => [name, () => ERRNO.ok]),
    ),
    fd_prestat_get: () => ERRNO.badFile,
    fd_fdstat_get: (_, file: number, at: number) =>
      file > 2 ? ERRNO.badFile : (bytesAt(at, 24).fill(0)[0] = 2, ERRNO.ok),
    fd_read: (_, file: number, _list: number, _count: number, read: number) =>
      file === 0 ? put(read, 0) : ERRNO.badFile,
    fd_write(_, file: number, list: number, count: number, written: number) {
      if (file !== 1 && file !== 2) return ERRNO.badFile;
      let total = 0;
      for (let i = 0; i < count; i++) {
        const length = view().getUint32(list + i * 8 + 4, true);
        log(
          new TextDecoder().decode(
            bytesAt(view().getUint32(list + i * 8, true), Math.min(length, 1000)),
          ),
        );
        total += length;
      }
      return put(written, total);
    },
    clock_time_get: (_, _id: number, _precision: bigint, at: number) =>
      clock(at, BigInt(Date.now()) * 1_000_000n),
    clock_res_get: (_, _id: number, at: number) => clock(at, 1_000_000n),
    random_get(_, at: number, length: number) {
      for (let done = 0; done < length; done += 65_536) {
        crypto.getRandomValues(bytesAt(at + done, Math.min(65_536, length - done)));
      }
      return ERRNO.ok;
    },
    proc_exit(_, status: number) {
      throw new Error(`it exited with ${status}`);
    },
  };
}
