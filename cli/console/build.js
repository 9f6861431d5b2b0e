// Bundles app/ into assets.ts, so that any copy of libos can serve it. A test holds that it is current.
import { createHash } from "node:crypto";
import { join } from "node:path";

const APP = join(import.meta.dirname, "app");
const LIBRARIES =
  "/*! Holds Preact (MIT, Jason Miller) and Marked (MIT, MarkedJS and Christopher Jeffrey). */";

const read = (name) => Deno.readTextFileSync(join(APP, name));

/** Changes with any file in app/. */
export function hashOfSources() {
  const names = Array.from(Deno.readDirSync(APP), ({ name }) => name)
    .filter((name) => !name.startsWith(".")).sort();
  return createHash("sha256").update(JSON.stringify(names.map(read))).digest("hex");
}

async function bundle() {
  const args = ["bundle", "--quiet", "--minify", "--platform", "browser", join(APP, "main.tsx")];
  const { success, stdout } = await new Deno.Command(Deno.execPath(), { args, stderr: "inherit" })
    .output();
  if (!success) Deno.exit(1);
  return `${LIBRARIES}\n${new TextDecoder().decode(stdout)}`;
}

if (import.meta.main) {
  const assets = {
    "/": { type: "text/html", text: read("index.html") },
    "/icon.svg": { type: "image/svg+xml", text: read("icon.svg") },
    "/style.css": { type: "text/css", text: read("style.css") },
    "/main.js": { type: "text/javascript", text: await bundle() },
  };
  const lines = [
    "// deno-fmt-ignore-file",
    "// Made from app/ by `deno task build:console`. Do not edit.",
    `export const SOURCES = "${hashOfSources()}";`,
    "export const ASSETS: ReadonlyMap<string, { type: string; text: string }> = new Map([",
    ...Object.entries(assets).map((entry) => `  ${JSON.stringify(entry)},`),
    "]);\n",
  ];
  Deno.writeTextFileSync(join(import.meta.dirname, "assets.ts"), lines.join("\n"));
}
