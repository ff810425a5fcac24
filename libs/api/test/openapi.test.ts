import { Validator } from '@seriousme/openapi-schema-validator';
import { expect, it, onTestFinished } from 'vitest';
import { startApi } from './fixture.js';

it('serves a valid OpenAPI document of every route, made from the schemas that validate', async () => {
  const { api, call, stop } = await startApi({ history: {} });
  onTestFinished(stop);
  const { body: document } = await call('GET', '/openapi.json', undefined, { key: null });
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });

  const operations = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.values(methods).map((operation) => ({ path, ...operation })),
  );
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(api.routes.length);
  for (const { path, parameters = [] } of operations) {
    const declared = parameters.filter((parameter) => parameter.in === 'path').map(({ name }) => `{${name}}`);
    expect(declared, path).toEqual(path.match(/\{\w+\}/g) ?? []);
  }
  expect(document.components.schemas.NewMessage).toMatchObject({
    required: ['eventType'],
    additionalProperties: false,
    properties: { eventType: { pattern: expect.stringContaining('{1,128}') } },
  });
});
