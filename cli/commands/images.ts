import * as images from "../../host/images.ts";
import type { Flags, Invocation } from "../flags.ts";
import { openHost } from "../options.ts";
import { print, printTable, safe, show as output } from "../terminal/print.ts";

export async function list({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const all = await images.listImages(host);
  const rows = all.map(({ name, source, description }) => [name, source, description]);
  output(flags, all, () => printTable(["IMAGE", "FROM", "DESCRIPTION"], rows, ""));
}

export async function show({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const image = await images.showImage(host, name!);
  output(flags, image, () => {
    for (const [key, value] of Object.entries(image)) {
      if (String(value ?? "") === "") continue;
      print(safe(`${key}: ${typeof value === "string" ? value : JSON.stringify(value)}`));
    }
  });
}

export async function add({ args: [folder], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  showPublished(flags, await images.addImage(host, folder!));
}

export async function commit({ args: [checkpoint, name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  showPublished(flags, await images.commitImage(host, checkpoint!, name!));
}

function showPublished(flags: Flags, entry: images.ImageEntry): void {
  output(flags, entry, () => {
    print(`Published ${entry.name}. Boot it with: libos run --image ${entry.name}`);
  });
}

export async function remove({ args: [given], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const { name } = await images.removeImage(host, given!);
  output(flags, { removed: name }, () => print(`Removed ${name}.`));
}
