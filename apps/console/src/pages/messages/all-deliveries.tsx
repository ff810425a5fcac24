import type { MessageView } from '@hookstream/client';
import { count } from '../../text/format.js';
import { Card } from '../../ui/page.js';
import { Notice } from '../../ui/states.js';
import { DeliveryTable } from './delivery-table.js';

/** For a message with more deliveries than one answer holds: a row for each, which leads to its attempts. */
export function AllDeliveries({ message: { ref, deliveries, totals } }: { message: MessageView }) {
  if (!totals) return null;
  return (
    <>
      <Notice tone="info">
        Of its {count(totals.deliveries)} deliveries, {count(deliveries.length)} are shown above. Open any of them from
        this list.
      </Notice>
      <Card title="All deliveries">
        <DeliveryTable filter={{ messageId: ref }} opensOne empty={null} />
      </Card>
    </>
  );
}
