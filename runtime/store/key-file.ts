import { createPrivateKey, generateKeyPairSync, randomUUID } from "node:crypto";
import { dirname } from "node:path";
import { HostError, messageOf } from "../errors.ts";
import { type Signer, signerOf } from "../ledger/chain.ts";

export const KEY_FILE = "ledger.key";

/** Reads the Ed25519 key that signs ledgers, making it on first use. */
export function openKeyFile(path: string): Signer {
  try {
    return signerOf(createPrivateKey(readOrCreate(path)), trustedKeys(path));
  } catch (cause) {
    throw new HostError(
      "usage",
      `Cannot use the ledger key ${path}: ${messageOf(cause)}. Restore it from a backup.`,
      { cause },
    );
  }
}

/** The public keys of stores that were copied into this one, one a line in a file beside the key. */
export function trustedKeys(keyFile: string): string[] {
  try {
    return Deno.readTextFileSync(`${keyFile}.trusted`).split(/\s+/).filter(Boolean);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return [];
    throw error;
  }
}

export function trustKeys(keyFile: string, keys: readonly string[]): void {
  const all = new Set([...trustedKeys(keyFile), ...keys]);
  Deno.writeTextFileSync(`${keyFile}.trusted`, `${[...all].join("\n")}\n`, { mode: 0o600 });
}

function readOrCreate(path: string): string {
  try {
    return Deno.readTextFileSync(path);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
  Deno.mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const pem = generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" });
  const draft = `${path}.${randomUUID()}`;
  {
    using file = Deno.openSync(draft, { createNew: true, write: true, mode: 0o600 });
    file.writeSync(new TextEncoder().encode(pem.toString()));
    file.syncSync();
  }
  try {
    // A link appears whole or not at all, and only for the first of two processes that race.
    Deno.linkSync(draft, path);
  } catch (error) {
    if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
  } finally {
    Deno.removeSync(draft);
  }
  return Deno.readTextFileSync(path);
}
