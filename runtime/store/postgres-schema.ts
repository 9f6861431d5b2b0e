import type { ClientBase } from "pg";
import { HostError } from "../errors.ts";

/** Keys sort by their bytes, as in SQLite. */
const KEY = 'text COLLATE "C" NOT NULL';

/** Entry N takes a store from format N to N + 1. A released entry never changes. */
export const MIGRATIONS: readonly string[] = [`
  CREATE SCHEMA libos;
  CREATE TABLE libos.format (version integer NOT NULL);
  INSERT INTO libos.format VALUES (0);

  CREATE TABLE libos.runs (
    n bigserial PRIMARY KEY, id ${KEY} UNIQUE, workspace text NOT NULL, status text NOT NULL,
    asking integer NOT NULL, summary text NOT NULL, head text NOT NULL
  );
  CREATE INDEX ON libos.runs (workspace, n);
  CREATE INDEX ON libos.runs (status, n);
  CREATE INDEX ON libos.runs (n) WHERE asking = 1;

  -- "session" names an advisory lock that its holder keeps for as long as it is connected.
  CREATE TABLE libos.leases (
    id ${KEY} PRIMARY KEY, epoch integer NOT NULL, owner text NOT NULL, token text,
    session integer NOT NULL, renewed timestamptz NOT NULL, commits integer NOT NULL
  );

  CREATE TABLE libos.state (run ${KEY}, key ${KEY}, value text NOT NULL, PRIMARY KEY (run, key));
  CREATE TABLE libos.ledger (
    run ${KEY}, seq integer, body text NOT NULL, hash text NOT NULL, PRIMARY KEY (run, seq)
  );
  CREATE TABLE libos.payloads (
    run ${KEY}, hash ${KEY}, form text NOT NULL, bytes integer NOT NULL, body bytea NOT NULL,
    PRIMARY KEY (run, hash)
  );
  CREATE TABLE libos.names (id ${KEY} PRIMARY KEY, run text NOT NULL, seq integer NOT NULL);
  CREATE TABLE libos.inbox (
    n bigserial PRIMARY KEY, run ${KEY}, id ${KEY}, command text NOT NULL, result text,
    UNIQUE (run, id)
  );
  CREATE INDEX ON libos.inbox (run, n) WHERE result IS NULL;
  CREATE TABLE libos.shared (
    kind ${KEY}, key ${KEY}, generation integer NOT NULL, value text NOT NULL,
    PRIMARY KEY (kind, key)
  );

  -- One batch, under its lease. Commits are numbered, so one whose reply was lost can be sent again.
  CREATE FUNCTION libos.apply(
    _run text, _epoch integer, _number integer, _row text[], _keys text[], _values text[],
    _seqs integer[], _bodies text[], _links text[],
    _hashes text[], _forms text[], _sizes integer[], _contents bytea[],
    _names text[], _starts integer[], _commands text[], _results text[]
  ) RETURNS text LANGUAGE plpgsql AS $$
  DECLARE done integer;
  BEGIN
    SELECT commits INTO done FROM libos.leases
      WHERE id = _run AND epoch = _epoch AND token IS NOT NULL FOR UPDATE;
    IF done = _number THEN RETURN 'repeated'; END IF;
    IF done IS DISTINCT FROM _number - 1 THEN RETURN 'fenced'; END IF;
    UPDATE libos.leases SET commits = _number WHERE id = _run;
    UPDATE libos.runs SET status = _row[2], asking = _row[3]::integer, summary = _row[4], head = _row[5]
      WHERE id = _run;
    IF NOT FOUND THEN
      INSERT INTO libos.runs VALUES (DEFAULT, _run, _row[1], _row[2], _row[3]::integer, _row[4], _row[5]);
    END IF;
    DELETE FROM libos.state WHERE run = _run
      AND key = ANY (ARRAY(SELECT k FROM unnest(_keys, _values) AS t(k, v) WHERE v IS NULL));
    INSERT INTO libos.state SELECT _run, k, v FROM unnest(_keys, _values) AS t(k, v) WHERE v IS NOT NULL
      ON CONFLICT (run, key) DO UPDATE SET value = excluded.value;
    INSERT INTO libos.ledger SELECT _run, * FROM unnest(_seqs, _bodies, _links);
    INSERT INTO libos.payloads AS p SELECT _run, * FROM unnest(_hashes, _forms, _sizes, _contents)
      ON CONFLICT (run, hash) DO UPDATE SET form = excluded.form, body = excluded.body
      WHERE p.form <> excluded.form;
    INSERT INTO libos.names SELECT i, _run, s FROM unnest(_names, _starts) AS t(i, s);
    IF cardinality(_commands) > 0 THEN
      UPDATE libos.inbox SET command = '', result = r FROM unnest(_commands, _results) AS t(i, r)
        WHERE run = _run AND id = i;
    END IF;
    RETURN 'applied';
  END $$;
`];

/** Checks that the schema is ours and not newer, and brings it to this format in one transaction. */
export async function migrate(client: ClientBase, where: string): Promise<void> {
  if (await formatOf(client, where) === MIGRATIONS.length) return;
  await client.query("BEGIN; SELECT pg_advisory_xact_lock(hashtext('libos schema'))");
  try {
    for (const step of MIGRATIONS.slice(await formatOf(client, where))) await client.query(step);
    await client.query(`UPDATE libos.format SET version = ${MIGRATIONS.length}; COMMIT`);
  } catch (error) {
    await client.query("ROLLBACK");
    throw error;
  }
}

async function formatOf(client: ClientBase, where: string): Promise<number> {
  const { rows: [found] } = await client.query(
    "SELECT (SELECT count(*) FROM pg_tables WHERE schemaname = 'libos' AND tablename = 'format') > 0 AS ours FROM pg_namespace WHERE nspname = 'libos'",
  );
  if (!found) return 0;
  if (!found.ours) {
    throw new HostError(
      "usage",
      `${where} has a schema "libos" that is not a libos store. It was left as it is.`,
    );
  }
  const { rows: [{ version }] } = await client.query("SELECT version FROM libos.format");
  if (version <= MIGRATIONS.length) return version;
  throw new HostError(
    "usage",
    `${where} has format ${version}, from a newer version of libos; this one reads up to format ${MIGRATIONS.length}. Upgrade libos.`,
  );
}
