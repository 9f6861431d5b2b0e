/** Signs and verifies as the user's config asks, with the programs that the user's own config names. */
import { isAbsolute } from "node:path";
import { CallError } from "../../runtime/mod.ts";
import { homeOf, realPathOf } from "../kit/places.ts";
import type { GitCall } from "./call.ts";
import { isOn, type Overrides, usersOwn, valueOf } from "./config.ts";
import { agentMayWrite } from "../shell/programs.ts";

const SIGNERS = [
  { format: "openpgp", keys: /^gpg\.(openpgp\.)?program$/, key: "gpg.program", usual: "gpg" },
  { format: "x509", keys: /^gpg\.x509\.program$/, key: "gpg.x509.program", usual: "gpgsm" },
  { format: "ssh", keys: /^gpg\.ssh\.program$/, key: "gpg.ssh.program", usual: "ssh-keygen" },
  {
    format: "ssh",
    keys: /^gpg\.ssh\.defaultkeycommand$/,
    key: "gpg.ssh.defaultKeyCommand",
    usual: "false",
  },
];

type Wish = "commit.gpgsign" | "tag.gpgsign" | "push.gpgsign" | "merge.verifysignatures";

/** The settings that carry a wish out. Empty unless the config has it, or it was `asked` for. */
export function signing(
  { context, repository: { config }, skipped }: GitCall,
  wish: Wish,
  { asked = false } = {},
): Overrides {
  if (!asked && !isOn(config, wish)) return [];
  const verifies = wish === "merge.verifysignatures";
  const format = valueOf(config, "gpg.format") ?? "openpgp";
  const settings: Overrides[number][] = [{ key: wish, value: valueOf(config, wish) ?? "true" }];
  for (const signer of SIGNERS.filter((signer) => verifies || signer.format === format)) {
    const named = config.findLast(({ key }) => signer.keys.test(key));
    if (named?.local) {
      const reason = `${wish} needs ${named.key}, and libos runs no program that the ` +
        "repository's own config names; move that to your global config";
      if (verifies || asked || isOn(usersOwn(config), wish)) throw new CallError("denied", reason);
      skipped.add(`it is not signed: ${reason}`);
      return [];
    }
    const value = (named?.value ?? signer.usual).replace(/^~(?=\/)/, () => homeOf(context.env));
    const [program] = value.split(" ");
    const exposed = isAbsolute(program)
      ? agentMayWrite(context, realPathOf(value))
      : program.includes("/");
    if (exposed) {
      throw new CallError("denied", `${wish} needs ${value}, which the agent could have written`);
    }
    settings.push({ key: signer.key, value });
  }
  return settings;
}
