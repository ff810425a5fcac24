import type { Wait } from '@hookstream/client';
import { useSession } from '../../session/session.js';
import { capitalised } from '../../text/format.js';
import { causeText } from '../../text/outcomes.js';
import { Time } from '../../ui/time.js';

/** Why a delivery waits, wherever one is shown. */
export function WaitsFor({ wait }: { wait: Wait }) {
  const { isPortal } = useSession();
  const due = wait.until && <Time at={wait.until} />;
  if (wait.cause === 'retry') return <>Next attempt due {due}</>;
  return (
    <>
      {capitalised(causeText(wait, isPortal))}
      {due && <>, due {due}</>}
    </>
  );
}
