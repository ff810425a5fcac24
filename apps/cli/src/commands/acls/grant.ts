export interface Grant {
  /** As kafka-acls spells them. */
  operations: ('Read' | 'Write' | 'Create' | 'DescribeConfigs' | 'AlterConfigs' | 'Alter')[];
  resource: 'topic' | 'group';
  names: string[];
  pattern: 'prefixed' | 'literal';
}
