import { Buffer } from "node:buffer";
import { createPublicKey, type KeyObject, sign, verify } from "node:crypto";
import { sha256 } from "../digest.ts";
import type { Head } from "../store/port.ts";

/** Signs ledger heads with a key that the database does not hold. */
export interface Signer {
  /** The Ed25519 public key, as base64 of its SPKI form. */
  readonly publicKey: string;
  sign(message: string): string;
  /** The key, of this one and those that the Host also trusts, which made a signature. */
  signedBy(message: string, signature: string): string | undefined;
}

export function signerOf(privateKey: KeyObject, trusted: readonly string[] = []): Signer {
  const publicKey = createPublicKey(privateKey).export({ type: "spki", format: "der" }).toString(
    "base64",
  );
  return {
    publicKey,
    sign: (message) => sign(null, Buffer.from(message), privateKey).toString("base64"),
    signedBy: (message, signature) =>
      [publicKey, ...trusted].find((key) => isSignedBy(key, message, signature)),
  };
}

export function isSignedBy(publicKey: string, message: string, signature: string): boolean {
  try {
    const key = createPublicKey({
      key: Buffer.from(publicKey, "base64"),
      format: "der",
      type: "spki",
    });
    return verify(null, Buffer.from(message), key, Buffer.from(signature, "base64"));
  } catch {
    return false;
  }
}

/** What a chain starts from, so that no run's records fit another's. */
export function genesis(run: string): string {
  return sha256(`libos ledger 1\n${run}`);
}

/** The hash of a record, which covers every record before it. */
export function link(previous: string, body: string): string {
  return sha256(`${previous}\n${body}`);
}

/** The text that a head's signature covers. */
export function headMessage(run: string, { seq, hash }: Omit<Head, "signature">): string {
  return `libos head 1\n${run}\n${seq}\n${hash}`;
}
