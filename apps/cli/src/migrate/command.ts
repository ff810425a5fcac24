import { Command } from 'commander';
import { addSettings } from '../settings/read-settings.js';
import { SERVER_SETTINGS } from '../settings/server-settings.js';
import type { SettingTable, ValuesOf } from '../settings/setting.js';

/** The server's own, so that the same environment migrates and then serves. */
const MIGRATE_SETTINGS = {
  ...SERVER_SETTINGS,
  fromPrefix: {
    variables: [],
    flag: '--from-prefix <text>',
    about: "the embedded log's topic prefix, when it is neither the default nor the broker's",
    schema: SERVER_SETTINGS.topicPrefix.schema.optional(),
  },
} as const satisfies SettingTable;
export type MigrateSettings = ValuesOf<typeof MIGRATE_SETTINGS>;

export function migrateCommand(): Command {
  const command = new Command('migrate')
    .description("move a data folder's embedded log onto a broker")
    .addHelpText('after', '\nStop the server first, and give this the settings that it will have on the broker.');
  const read = addSettings(command, MIGRATE_SETTINGS);
  return command.action(async () => {
    const { settings, warnings } = read();
    for (const warning of warnings) console.error(warning);
    const { migrate } = await import('./migrate.js');
    console.log(await migrate(settings));
  });
}
