/** Runtime Modules: the Host's own code, inside the runtime. What they add needs rights like anything else. */
import { Buffer } from "node:buffer";
import {
  CallError,
  defineSyscall,
  HostError,
  messageOf,
  type Provider,
  type RunEvent,
  sha256,
  type Syscall,
} from "../../runtime/mod.ts";
import { DOCUMENT_BYTES } from "../kit/documents.ts";
import type { Image } from "../images/image.ts";
import type { ProviderFactory } from "../kit/context.ts";
import { decodeFile } from "../kit/text.ts";
import type { ModuleConfig } from "./config.ts";

/** What a module's default export returns, given `{ defineSyscall, z, CallError }`. */
interface Module {
  readonly syscalls?: readonly Syscall[];
  readonly images?: readonly Pick<
    Image,
    "name" | "description" | "prompt" | "skills" | "callable" | "model" | "context"
  >[];
  readonly hooks?: {
    start?(run: { id: string; workspace: string }): void | Promise<void>;
    event?(event: RunEvent): void;
    stop?(): void | Promise<void>;
  };
}

export const modulesProvider: ProviderFactory = async (context) => {
  const { run, config: { modules: listed = [] } } = context;
  const modules = await Promise.all(listed.filter(({ path }) => path).map(load));
  const pty: Provider = listed.some(({ builtin }) => builtin)
    ? await (await import("../pty/provider.ts")).ptyProvider(context)
    : {};
  for (const image of modules.flatMap(({ images = [] }) => images)) {
    const { name, description, prompt, skills, callable, model } = image;
    context.images.push({
      name,
      description,
      prompt,
      skills,
      callable,
      model,
      context: image.context,
    });
  }
  let started = false;
  return {
    syscalls: [pty, ...modules].flatMap(({ syscalls = [] }) => syscalls),
    recover: pty.recover,
    async open() {
      if (started) return;
      started = true;
      for (const { hooks } of modules) {
        if (hooks?.event) run.listen((event) => event.type !== "records" && hooks.event!(event));
        await hooks?.start?.({ id: run.id, workspace: run.workspace });
      }
    },
    async close() {
      await pty.close?.();
      if (started) { for (const { hooks } of modules) await hooks?.stop?.(); }
    },
  };
};

async function load({ path, sha256: pinned }: ModuleConfig): Promise<Module> {
  try {
    if (Deno.statSync(path!).size > DOCUMENT_BYTES) {
      throw new Error(`it is past ${DOCUMENT_BYTES} bytes`);
    }
    const bytes = Deno.readFileSync(path!);
    if (sha256(bytes) !== pinned) {
      throw new Error(
        `its sha256 is ${
          sha256(bytes)
        }, not the one in the config. If you trust the change, put that in`,
      );
    }
    // The very bytes that were hashed are run, so a module is one file.
    const source = Buffer.from(decodeFile(bytes)?.text ?? "").toString("base64");
    const { default: build } = await import(
      `data:application/${/\.m?ts$/.test(path!) ? "typescript" : "javascript"};base64,${source}`
    );
    if (typeof build !== "function") throw new Error("its default export must be a function");
    const { z } = await import("zod");
    return await build({ defineSyscall, z, CallError }) ?? {};
  } catch (error) {
    throw new HostError(
      "usage",
      `Cannot load the module ${path}: ${
        messageOf(error).replace(/data:application\/\S+/g, path!)
      }.`,
    );
  }
}
