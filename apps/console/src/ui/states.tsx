import type { UseQueryResult } from '@tanstack/react-query';
import { CircleAlert, CircleCheck, Info, TriangleAlert, type LucideIcon } from 'lucide-react';
import type { ReactNode } from 'react';
import { Button } from './button.js';

export function Loading() {
  return (
    <div className="loading" role="status" aria-label="Loading">
      <i />
      <i />
      <i />
    </div>
  );
}

export function Empty({ icon: Icon, title, children }: { icon?: LucideIcon; title: string; children?: ReactNode }) {
  return (
    <div className="empty">
      {Icon && <Icon />}
      <strong>{title}</strong>
      {children}
    </div>
  );
}

export function NoMatch({ onClear }: { onClear: () => void }) {
  return (
    <Empty title="Nothing matches these filters">
      <Button onClick={onClear}>Clear the filters</Button>
    </Empty>
  );
}

export function Failure({ error, retry }: { error: Error; retry: () => unknown }) {
  return (
    <div role="alert">
      <Empty icon={CircleAlert} title={error.message}>
        <Button onClick={() => void retry()}>Try again</Button>
      </Empty>
    </div>
  );
}

const NOTICE_ICONS = { good: CircleCheck, warn: TriangleAlert, bad: CircleAlert, info: Info };

export function Notice({ tone, children }: { tone: keyof typeof NOTICE_ICONS; children: ReactNode }) {
  const Icon = NOTICE_ICONS[tone];
  return (
    <div className={`notice ${tone}`} role={tone === 'bad' ? 'alert' : undefined}>
      <Icon />
      <div>{children}</div>
    </div>
  );
}

function Stale({ error }: { error: Error }) {
  return (
    <div className="stale">
      <Notice tone="bad">
        <strong>This page may be out of date.</strong> {error.message}
      </Notice>
    </div>
  );
}

interface Props<T> {
  query: Pick<UseQueryResult<T>, 'data' | 'error'> & { refetch: () => unknown };
  children: (data: T) => ReactNode;
}

/** What was last read stays on the page when a refresh fails, marked as old. */
export function Loaded<T>({ query: { data, error, refetch }, children }: Props<T>) {
  if (data === undefined) return error ? <Failure error={error} retry={refetch} /> : <Loading />;
  return (
    <>
      {error && <Stale error={error} />}
      {children(data)}
    </>
  );
}
