/** An image: what a process boots with. It declares, and never grants. */
import { Buffer } from "node:buffer";
import { join as joinPath } from "node:path";
import { z } from "zod";
import {
  allowSchema,
  type ContextPolicy,
  FROM_OWNER,
  HostError,
  join,
  type Label,
  messageOf,
  type OwnTool,
  type PolicyRules,
  type Run,
  type Saved,
} from "../../runtime/mod.ts";
import { bundledTools, readBundle } from "../kit/bundle.ts";
import { readDocument } from "../kit/documents.ts";

const IMAGE_FILE = "image.yaml";
const SEED = "workspace/";
const TABLE_NAMES = 1000;
const LEAST_CONTEXT_TOKENS = 1000;

export interface Image {
  readonly name: string;
  readonly description: string;
  readonly prompt?: string;
  /** Built-in Skills that are active from the start. */
  readonly skills?: readonly string[];
  /** The rights that it expects. A run that lacks one is told so. */
  readonly requires?: PolicyRules;
  /** The Tool table, less its own Tools: names, with `*` for any characters. Absent for all. */
  readonly callable?: readonly string[];
  /** The model profile, unless the user names another. */
  readonly model?: string;
  readonly context?: ContextPolicy;
  /** The Runtime Modules without which it does not boot, by name or by hash. */
  readonly modules?: readonly string[];
  /** Each with its code in base64. */
  readonly tools?: readonly (OwnTool & { readonly bytes: string })[];
  readonly objects?: readonly { readonly name: string; readonly text: string }[];
  /** The files of a private workspace, in base64, and what the run may do with its own copy. */
  readonly seed?: {
    readonly files: Readonly<Record<string, string>>;
    readonly executable: readonly string[];
    readonly rights: readonly ("read" | "write" | "delete")[];
  };
  readonly label?: Label;
}

export const imageName: z.ZodType<string> = z.string().regex(
  /^\w[\w.-]{0,63}$/,
  "a name has up to 64 of A-Z a-z 0-9 _ . -",
);

export const BUILT_IN_IMAGES: readonly Image[] = [
  {
    name: "coding",
    description: "changes code and tests it",
    skills: ["git"],
    prompt:
      "Read the code around a change before you make it, and keep to its style. Change as little as the goal needs. Run the tests afterwards, and report what they printed.",
  },
  {
    name: "review",
    description: "reviews a change without making any",
    callable: [
      "read_file",
      "list_directory",
      "search_files",
      "ask_human",
      "tell_human",
      "now",
      "git_status",
      "git_diff",
      "git_log",
      "git_show",
      "git_blame",
      "git_refs",
      "git_list_prs",
      "activate_skill",
      "list_skills",
      "read_skill_file",
      "unload_skill",
      "read_object",
      "fetch_url",
    ],
    skills: ["git"],
    prompt:
      "Review, and change nothing. Read the diff and the code that it touches. Report faults by weight, each with its file and line and an input that shows it.",
  },
  {
    name: "research",
    description: "answers from sources, and cites them",
    skills: ["web", "memory"],
    prompt:
      "Answer from sources, and name the source of each claim. Where sources disagree, say so, and say which is newer or closer to the facts.",
  },
];

const manifestSchema = z.strictObject({
  version: z.literal(1).optional(),
  name: imageName,
  description: z.string().default(""),
  prompt: z.string().optional(),
  skills: z.array(z.string()).optional(),
  requires: allowSchema.optional(),
  tools: z.array(
    z.string().regex(/^[\w*-]{1,64}$/, "expected the name of a Tool, with * for any characters"),
  ).max(TABLE_NAMES).optional(),
  model: z.string().min(1).optional(),
  context: z.strictObject({
    maxTokens: z.number().int().min(LEAST_CONTEXT_TOKENS).optional(),
    compaction: z.enum(["summary", "cut"]).optional(),
  }).optional(),
  modules: z.array(z.string().min(1)).optional(),
  workspace: z.array(z.enum(["read", "write", "delete"])).default(["read", "write", "delete"]),
});

/** Reads a folder with `image.yaml`, and perhaps `tools/` and `workspace/`. */
export async function readImagePackage(folder: string): Promise<Image> {
  const refuse = (why: string): never => {
    throw new HostError("usage", `Cannot use the image in ${folder}: ${why}.`);
  };
  const bundle = await Promise.try(readBundle, folder).catch((error) =>
    refuse(error instanceof Deno.errors.NotFound ? "it does not exist" : messageOf(error))
  );
  const { version: _, workspace: rights, tools: callable, ...about } = await readDocument(
    joinPath(folder, IMAGE_FILE),
    manifestSchema,
    "image",
  );
  const own = new Map(bundle.files.entries().filter(([path]) => !path.startsWith(SEED)));
  const { tools, skipped } = await bundledTools({ ...bundle, files: own }, FROM_OWNER);
  if (skipped.length > 0) refuse(skipped[0]);
  const seeded = [...bundle.files].filter(([path]) => path.startsWith(SEED));
  const seed = {
    files: Object.fromEntries(
      seeded.map(([path, bytes]) => [path.slice(SEED.length), base64(bytes)]),
    ),
    executable: seeded.filter(([path]) => bundle.executable.has(path)).map(([path]) =>
      path.slice(SEED.length)
    ),
    rights,
  };
  return {
    ...about,
    callable,
    tools: tools.map(({ tool, code }) => ({ ...tool, bytes: base64(code) })),
    seed: seeded.length ? seed : undefined,
  };
}

/** An image of a saved process: its Tools, Skills, prompt and named Objects, with the label of all that. */
export async function imageOf(
  run: Run,
  { process, extensions, objects }: Saved,
  name: string,
  description = "",
): Promise<Image> {
  const named = objects.filter((object) => object.name !== undefined);
  const code = await run.state.payloads(extensions.tools.map((tool) => tool.code));
  return {
    name,
    description,
    prompt: extensions.prompt && await run.state.text(extensions.prompt),
    callable: process.tools,
    model: process.model,
    context: process.contextPolicy,
    skills: process.skills.filter((skill) =>
      !extensions.packages.some((active) => active.name === skill)
    ),
    tools: extensions.tools.map((tool, i) => ({
      ...tool,
      skill: undefined,
      bytes: base64(code[i]),
    })),
    objects: await Promise.all(
      named.map(async (object) => ({
        name: object.name!,
        text: await run.state.text(object.versions.at(-1)!.payload),
      })),
    ),
    label: [...named, ...extensions.tools].reduce(
      (sum, { label }) => join(sum, label),
      process.label,
    ),
  };
}

function base64(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("base64");
}
