/** An editor's prompt as one message. */
import { fileURLToPath } from "node:url";
import type { ContentBlock } from "@agentclientprotocol/sdk";
import { isKeptFromModel, nameInRun } from "../../host/editor.ts";
import { HostError, type Run } from "../../runtime/mod.ts";

/**
 * A link becomes a path, which the model reads under its rules. So does an attached file that a rule
 * or a label keeps from it.
 */
export async function messageOfPrompt(
  blocks: readonly ContentBlock[],
  run: Run,
  warn: (message: string) => void,
): Promise<string> {
  let words = "";
  const attached: string[] = [];
  for (const block of blocks) {
    if (block.type === "image" || block.type === "audio") {
      throw new HostError(
        "usage",
        `libos takes no ${block.type} in a prompt. Save it in the workspace, and name the file.`,
      );
    }
    const part = block.type === "text" ? block.text : `@${nameOf(uriOf(block), run)}`;
    words += /\S$/.test(words) && /^[\w@]/.test(part) ? ` ${part}` : part;
    if (block.type !== "resource" || !("text" in block.resource)) continue;
    const { uri, text } = block.resource;
    const name = nameOf(uri, run);
    const path = pathOf(uri);
    if (path !== undefined && await isKeptFromModel(run, path)) {
      warn(`${name} is secret or denied in this run, so the model gets only its name.`);
    } else attached.push(`<attached name=${JSON.stringify(name)}>\n${text}\n</attached>`);
  }
  const message = [words, ...attached].join("\n\n");
  if (message.trim() === "") throw new HostError("usage", "The prompt is empty.");
  return message;
}

function uriOf(block: ContentBlock & { type: "resource" | "resource_link" }): string {
  return block.type === "resource" ? block.resource.uri : block.uri;
}

function pathOf(uri: string): string | undefined {
  try {
    return uri.startsWith("/") ? uri : fileURLToPath(uri);
  } catch {
    return undefined;
  }
}

/** A file by its path and the lines that were selected, and anything else by its URI. */
function nameOf(uri: string, run: Run): string {
  const path = pathOf(uri);
  if (path === undefined) return uri;
  return nameInRun(run, path) + (URL.parse(uri)?.hash ?? "");
}
