import { expect, it } from 'vitest';
import { breakingChanges, COMMITTED, servedDocument } from './openapi.js';
import { readJson } from './tools.js';

function changed(edit) {
  const document = readJson(COMMITTED);
  edit(document.components.schemas, document.paths);
  return breakingChanges(document);
}

it('the API as it is served breaks no caller of the committed document', async () => {
  expect(await breakingChanges(await servedDocument())).toEqual([]);
});

it('a new route, optional field or value passes', async () => {
  const changes = await changed(({ NewMessage, DeadLetterSummary }, paths) => {
    paths['/v1/new'] = { get: { ...paths['/v1/status'].get, operationId: 'new' } };
    NewMessage.properties.priority = { type: 'integer' };
    DeadLetterSummary.properties.note = { type: 'string' };
    DeadLetterSummary.properties.reason.enum.push('new');
  });
  expect(changes).toEqual([]);
});

it.concurrent.for([
  ['api-path-removed', (_, paths) => delete paths['/v1/audit']],
  ['request-property-removed', ({ NewMessage }) => delete NewMessage.properties.tenant],
  ['request-property-became-required', ({ NewMessage }) => NewMessage.required.push('tenant')],
  ['request-property-max-length-set', ({ NewMessage }) => (NewMessage.properties.tenant.maxLength = 2)],
  ['response-optional-property-removed', ({ DeadLetterSummary }) => delete DeadLetterSummary.properties.tenant],
  ['response-property-type-changed', ({ DeadLetterSummary }) => (DeadLetterSummary.properties.id.type = 'integer')],
])('%s fails', async ([rule, edit]) => {
  expect((await changed(edit)).join('\n')).toContain(rule);
});
