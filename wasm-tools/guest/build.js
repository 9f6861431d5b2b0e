// Assembles the two .wat files into binaries.ts. A test holds that the committed file is this output.
import wabt from "wabt";

export async function build() {
  const { parseWat } = await wabt();
  const constants = ["driver", "imports"].map((name) => {
    const text = Deno.readTextFileSync(new URL(`${name}.wat`, import.meta.url));
    const bytes = parseWat(`${name}.wat`, text).toBinary({}).buffer;
    return `export const ${name.toUpperCase()} =\n  "${bytes.toBase64()}";\n`;
  });
  return `// Made by build.js from the .wat files beside it. Do not edit.\n${constants.join("")}`;
}

if (import.meta.main) {
  Deno.writeTextFileSync(new URL("binaries.ts", import.meta.url), await build());
}
