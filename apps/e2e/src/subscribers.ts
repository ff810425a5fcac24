import { startReceiver, type Answer, type Receiver, type ReceiverOptions } from '@hookstream/testkit';

const receivers: Receiver[] = [];

/** A receiver that answers so, each answer in turn and then always the last. It is closed with the test file. */
export async function subscriber(...answers: Answer[]): Promise<Receiver> {
  const receiver = await subscriberAt({});
  const [first = 200, ...rest] = answers;
  receiver.answer(first, ...rest);
  return receiver;
}

export async function subscriberAt(options: ReceiverOptions): Promise<Receiver> {
  const receiver = await startReceiver(options);
  receivers.push(receiver);
  return receiver;
}

export async function closeAllSubscribers(): Promise<void> {
  await Promise.all(receivers.splice(0).map((receiver) => receiver.close()));
}
