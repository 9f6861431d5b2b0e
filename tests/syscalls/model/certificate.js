import assert from "node:assert/strict";

/** A certificate authority, and a certificate of its for 127.0.0.1. */
export async function companyCertificate(w) {
  const key = [
    "-newkey",
    "ec",
    "-pkeyopt",
    "ec_paramgen_curve:P-256",
    "-nodes",
    "-x509",
    "-days",
    "2",
  ];
  const forServer =
    "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
  for (const [name, more] of [["ca", []], ["server", forServer.split(" ")]]) {
    const args = [
      "req",
      ...key,
      "-subj",
      `/CN=${name}`,
      "-keyout",
      `${name}.key`,
      "-out",
      `${name}.pem`,
      ...more,
    ];
    assert.ok((await new Deno.Command("openssl", { args, cwd: w.home }).output()).success);
  }
  const read = (name) => Deno.readTextFileSync(`${w.home}/${name}`);
  return {
    file: `${w.home}/ca.pem`,
    pem: read("ca.pem"),
    tls: { cert: read("server.pem"), key: read("server.key") },
  };
}
