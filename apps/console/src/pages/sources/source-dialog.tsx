import type { SourceDefinition, SourceView } from '@hookstream/client';
import { FlaskConical } from 'lucide-react';
import { useEdit } from '../../hooks/edit.js';
import { useSubmit } from '../../hooks/mutations.js';
import { oneOf } from '../../hooks/url-filters.js';
import { Button } from '../../ui/button.js';
import { FormDialog, type DialogProps } from '../../ui/dialog.js';
import { listOf, SelectField, TextField, textOf, type Bind } from '../../ui/form.js';
import { Notice } from '../../ui/states.js';
import { CREDENTIAL } from '../subscriptions/form/sections.js';
import { mapDraftOf, MapFields, mapOf } from './map-fields.js';
import { Samples } from './samples.js';

const KINDS = { topic: 'Kafka topics', inbound: 'An inbound hook' };
export const FORMATS = {
  raw: 'Raw bytes',
  debezium: 'Debezium',
  cloudevents: 'CloudEvents',
  schemaRegistry: 'Schema Registry',
  outbox: "Debezium's outbox",
  message: 'Bodies of POST /webhook',
};
export const SENDERS = {
  github: 'GitHub',
  stripe: 'Stripe',
  shopify: 'Shopify',
  slack: 'Slack',
  standard: 'Standard Webhooks',
  hmac: 'HMAC-SHA256 of the body',
};

function draftOf(stored: SourceView | undefined) {
  const topic = stored?.kind === 'topic' ? stored : undefined;
  const inbound = stored?.kind === 'inbound' ? stored : undefined;
  return {
    name: stored?.name ?? '',
    kind: stored?.kind ?? 'topic',
    description: stored?.description ?? '',
    tenant: stored?.tenant ?? '',
    eventType: stored?.eventType ?? '',
    topics: topic?.topics.join(', ') ?? '',
    format: topic?.format ?? 'raw',
    from: topic?.from ?? 'latest',
    ordered: topic?.ordered ? 'yes' : '',
    'registry.url': topic?.registry?.url ?? '',
    'registry.username': topic?.registry?.username ?? '',
    'registry.password': topic?.registry?.password ?? '',
    scheme: inbound?.scheme ?? 'github',
    secret: inbound?.secret ?? '',
    headerName: inbound?.headerName ?? '',
    endpointId: inbound?.endpointId ?? '',
    ...mapDraftOf(stored?.map),
  };
}

type Draft = Record<keyof ReturnType<typeof draftOf>, string>;

const takesRegistry = ({ format }: Draft) => format !== 'raw' && format !== 'cloudevents';

function definitionOf(draft: Draft, stored: SourceView | undefined): SourceDefinition {
  const common = {
    description: textOf(draft.description),
    tenant: textOf(draft.tenant),
    eventType: textOf(draft.eventType),
    map: mapOf(draft),
  };
  if (draft.kind === 'inbound') {
    const scheme = oneOf(['stripe', 'standard', 'hmac', 'shopify', 'slack'], draft.scheme) ?? 'github';
    const endpointId = scheme === 'standard' ? textOf(draft.endpointId) : undefined;
    return {
      ...common,
      kind: 'inbound',
      scheme,
      secret: draft.secret,
      headerName: textOf(draft.headerName),
      endpointId,
    };
  }
  const url = takesRegistry(draft) ? textOf(draft['registry.url']) : undefined;
  const login = { username: textOf(draft['registry.username']), password: draft['registry.password'] || undefined };
  return {
    ...common,
    kind: 'topic',
    topics: listOf(draft.topics),
    format: oneOf(['debezium', 'cloudevents', 'schemaRegistry', 'outbox', 'message'], draft.format),
    from: oneOf(['earliest'], draft.from),
    ordered: draft.ordered === 'yes',
    registry: url === undefined ? undefined : { ...(stored?.kind === 'topic' && stored.registry), url, ...login },
  };
}

function TopicFields({ draft, field }: { draft: Draft; field: Bind<keyof Draft> }) {
  return (
    <>
      <TextField {...field('topics')} label="Topics" required hint="With commas." />
      <div className="fields">
        <SelectField {...field('format')} label="Format" options={FORMATS} />
        <SelectField {...field('from')} label="Start from" options={{ latest: 'Now', earliest: 'The oldest record' }} />
        <SelectField {...field('ordered')} label="Order" options={{ '': 'None', yes: "By the record's key" }} />
      </div>
      {takesRegistry(draft) && (
        <div className="fields">
          <TextField {...field('registry.url')} label="Registry URL" required={draft.format === 'schemaRegistry'} />
          <TextField {...field('registry.username')} label="Registry user" />
          <TextField {...field('registry.password')} label="Registry password" {...CREDENTIAL} />
        </div>
      )}
    </>
  );
}

export function SourceDialog({ stored, onClose }: DialogProps & { stored?: SourceView }) {
  const { draft, field, submit, base } = useEdit({
    stored,
    idField: 'name',
    draftOf,
    read: (api, { name }) => api.sources.get(name),
    save: (api, draft, base) => api.sources.define(draft.name.trim(), definitionOf(draft, base)),
    onSaved: onClose,
  });
  const test = useSubmit(async (api) => api.sources.test(draft.name.trim() || 'new', definitionOf(draft, base)));
  return (
    <FormDialog title={stored ? `Edit ${stored.name}` : 'Add a source'} verb="Save" submit={submit} onClose={onClose}>
      {!stored && (
        <div className="fields">
          <TextField {...field('name')} label="Name" required />
          <SelectField {...field('kind')} label="Kind" options={KINDS} />
        </div>
      )}
      {draft.kind === 'topic' ? (
        <TopicFields draft={draft} field={field} />
      ) : (
        <div className="fields">
          <SelectField {...field('scheme')} label="Signed as by" options={SENDERS} />
          <TextField {...field('secret')} label="Secret" required {...CREDENTIAL} />
          <TextField {...field('headerName')} label="Signature header" placeholder="The sender's own" />
          {draft.scheme === 'standard' && (
            <TextField {...field('endpointId')} label="Endpoint id" placeholder="For v2a signatures" />
          )}
        </div>
      )}
      {base?.kind === 'topic' && base.from !== 'earliest' && draft.from === 'earliest' && (
        <Notice tone="warn">Saving sends its topics again, from their oldest records.</Notice>
      )}
      <div className="fields">
        <TextField {...field('eventType')} label="Event type" placeholder="Derived" />
        <TextField {...field('tenant')} label="Tenant" />
      </div>
      <MapFields
        field={field}
        sees={draft.kind === 'topic' ? 'topic, key, headers and payload' : 'headers and payload'}
      />
      <TextField {...field('description')} label="Description" />
      {(draft.kind === 'topic' || stored) && (
        <>
          <div>
            <Button icon={FlaskConical} isBusy={test.isPending} onClick={() => test.mutate()}>
              Test on recent {draft.kind === 'topic' ? 'records' : 'requests'}
            </Button>
          </div>
          <Samples test={test} />
        </>
      )}
    </FormDialog>
  );
}
