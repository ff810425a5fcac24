import { StartError } from '@hookstream/model';
import { Option, type Command } from 'commander';
import { CLIENT_SETTINGS } from './client-settings.js';
import { readEnvFile, type Variables } from './env-file.js';
import { misspeltVariables } from './misspelt.js';
import { SERVER_SETTINGS } from './server-settings.js';
import { flagName, type Setting, type SettingTable, type ValuesOf } from './setting.js';

export const KNOWN_VARIABLES: ReadonlySet<string> = new Set(
  [...Object.values(SERVER_SETTINGS), ...Object.values(CLIENT_SETTINGS)].flatMap(({ variables }) => variables),
);

export interface Sources {
  /** By the flag's name, such as `--listen`. */
  flags: Variables;
  environment: Variables;
  envFile: Variables;
}

/** Gives a command the table's flags. The returned function reads the settings once the command line is parsed. */
export function addSettings<Table extends SettingTable>(command: Command, table: Table) {
  const flags: Record<string, string> = {};
  for (const setting of Object.values(table)) {
    const notes = [setting.variables[0], setting.default && `default: ${setting.default}`].filter(Boolean);
    const option = new Option(
      setting.flag,
      notes.length > 0 ? `${setting.about} (${notes.join(', ')})` : setting.about,
    );
    // Commander would take --no-proxy for the opposite of a --proxy.
    option.negate = false;
    command.addOption(option);
    command.on(`option:${option.name()}`, (text: string | null) => (flags[flagName(setting)] = text ?? 'true'));
  }
  return () => {
    const sources = { flags, environment: process.env, envFile: readEnvFile('.env', KNOWN_VARIABLES) };
    const warnings = misspeltVariables({ ...sources.envFile, ...sources.environment }, KNOWN_VARIABLES);
    return { settings: readSettings(table, sources), warnings };
  };
}

/** A flag beats the environment, which beats `.env`. An empty value puts the default back. */
export function readSettings<Table extends SettingTable>(table: Table, sources: Sources): ValuesOf<Table> {
  const values = Object.entries(table).map(([name, setting]) => [name, readSetting(setting, sources)]);
  return Object.fromEntries(values) as ValuesOf<Table>;
}

function readSetting(setting: Setting, { flags, environment, envFile }: Sources): unknown {
  const flag = flagName(setting);
  const places = [
    [{ name: flag, text: flags[flag] }],
    setting.variables.map((name) => ({ name, text: environment[name] })),
    setting.variables.map((name) => ({ name: `${name} in .env`, text: envFile[name] })),
  ];
  const given = places.find((place) => place.some(({ text }) => text !== undefined))?.find(({ text }) => text?.trim());
  const text = given?.text?.trim() ?? setting.default;
  const result = setting.schema.safeParse(text);
  if (result.success) return result.data;
  throw new StartError(`${given?.name ?? flag} ${result.error.issues[0]?.message}${quote(setting, text)}.`);
}

/** A URL with a password, or a long key, may be pasted into any setting. */
function quote({ secret }: Setting, text = ''): string {
  return secret || /@|[\w+/=-]{32}/.test(text) || text.length > 100 ? '' : `, not ${JSON.stringify(text)}`;
}
