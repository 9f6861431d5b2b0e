import { z } from "zod";
import {
  CallError,
  extensionsOf,
  grant,
  HostError,
  LIMITS,
  ROOT,
  startConversation,
} from "../../runtime/mod.ts";
import { defineStateSyscall, requireOutermost } from "../kit/state-syscall.ts";
import { isOpenTo } from "../memory/objects.ts";
import { privateWorkspace, type ProviderFactory } from "../kit/context.ts";
import { boot } from "./boot.ts";
import { CHECKPOINT_CALLS } from "./checkpoints.ts";
import { bootProblem, configured } from "./configure.ts";
import { BUILT_IN_IMAGES, type Image, readImagePackage } from "./image.ts";
import { findImage, listEntries, publishSeed, reconcilePublications } from "./publication.ts";

export const imagesProvider: ProviderFactory = (context) => {
  const { run, settings, images, stateFolder, env } = context;
  const { store } = run.platform;
  const named = async (name: string): Promise<Image | undefined> =>
    images.find((image) => image.name === name) ?? await findImage(store, name);
  const about = { skill: "checkpoints", evolves: "images" };
  let first: Image | undefined;

  async function check(): Promise<void> {
    if (!settings.image || run.root.image) return;
    await reconcilePublications(store);
    first ??= settings.image.includes("/")
      ? await readImagePackage(settings.image)
      : await named(settings.image);
    if (!first) {
      throw new HostError("usage", `There is no image "${settings.image}". See: libos images list`);
    }
    // A model that the user named for this run comes before the image's.
    if (settings.model !== env("LIBOS_MODEL")) first = { ...first, model: undefined };
    const problem = bootProblem(context, first);
    if (problem) throw new HostError("usage", `Cannot boot the image ${first.name}: ${problem}.`);
    run.processes.set(ROOT, configured(run.root, first));
  }

  return {
    syscalls: [
      ...CHECKPOINT_CALLS,
      defineStateSyscall({
        ...about,
        name: "list_images",
        description: "List the images.",
        input: z.strictObject({}),
        async perform(_, operation) {
          const listed = [...BUILT_IN_IMAGES, ...images, ...await listEntries(store)]
            .filter(({ label }) => !label || isOpenTo(operation, label));
          for (const { label } of listed) if (label) operation.taint(label);
          return listed.map(({ name, description }) => ({ name, description }));
        },
      }),
      defineStateSyscall({
        ...about,
        name: "exec_process",
        description:
          "Replace your conversation, Skills and Tools by an image's, with a new goal. Your rights stay as they are.",
        input: z.strictObject({
          image: z.string(),
          goal: z.string().min(1).max(LIMITS.messageChars),
        }),
        async perform({ image: name, goal }, operation) {
          requireOutermost(operation);
          const image = await named(name);
          if (!image) throw new CallError("not_found", `there is no image ${name}`);
          const problem = bootProblem(context, image);
          if (problem) throw new CallError("failed", `the image ${name} cannot boot: ${problem}`);
          operation.once("booted", () => {
            boot(run, operation.caller.id, image);
            startConversation(run, operation.caller.id, [], goal);
          });
          return { image: name };
        },
      }),
    ],
    check,
    /** Only an image that the Host names gets its private workspace, and rights over that copy alone. */
    async open() {
      await check();
      if (!first) return;
      const folder = privateWorkspace(stateFolder, run.id);
      if (first.seed) {
        await publishSeed(store, run.id, first.seed, folder);
        grant(
          run,
          ROOT,
          first.seed.rights.map((kind) => ({
            effect: "allow",
            kind,
            pattern: folder,
            literal: true,
          })),
          "image",
        );
      }
      boot(run, ROOT, first, first.seed && `You have a private workspace at ${folder}.`);
      first = undefined;
    },
    prompt({ id }) {
      const { prompt } = extensionsOf(run, id);
      return prompt && run.state.text(prompt);
    },
    recover: { publications: async () => void await reconcilePublications(store) },
  };
};
