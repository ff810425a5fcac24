import { CLUSTER_SETTINGS } from '@hookstream/server/settings';
import { Command } from 'commander';
import { addSettings } from '../../setting-flags.js';
import { toolOption } from '../../terminal/shell-script.js';
import type { AclOptions } from './acl-script.js';

export function aclsCommand(): Command {
  const command = new Command('acls')
    .description('print the commands that grant Hookstream its permissions on the brokers')
    .option('--principal <name>', "who gets them (default: the SASL user, or the client certificate's subject)")
    .option('--cluster-arn <arn>', 'the Amazon MSK cluster to print an IAM policy for, in place of commands')
    .option('--source-topic <names...>', 'topics that sources read')
    .option('--optional', 'also let the API add partitions')
    .addOption(toolOption('kafka-acls'));
  const read = addSettings(command, CLUSTER_SETTINGS);
  return command.action(async (options: AclOptions) => {
    const { aclScript } = await import('./acl-script.js');
    console.log(aclScript(read().settings, options));
  });
}
