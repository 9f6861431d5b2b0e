import { join } from "node:path";

/** A certificate for localhost that signs itself, as files in a folder and as options of `Deno.serve`. */
export function certificateIn(folder) {
  const [certFile, keyFile] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  const { success, stderr } = new Deno.Command("openssl", {
    args: [
      ..."req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=localhost"
        .split(" "),
      ...["-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"],
      ...["-addext", "basicConstraints=CA:FALSE", "-keyout", keyFile, "-out", certFile],
    ],
  }).outputSync();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  const tls = { cert: Deno.readTextFileSync(certFile), key: Deno.readTextFileSync(keyFile) };
  return { certFile, keyFile, tls };
}
