// The pictures that the visitor has picked to edit.
import type { Picture } from '@langevin/data';
import { computed, shallowRef } from 'vue';

interface Choice {
  picture: Picture;
  /** Or else it is only the first of a new drawing. */
  isByHand: boolean;
}

const choices = shallowRef<Choice[]>([]);

const lastTwo = (isByHand: boolean): Choice[] =>
  choices.value.filter((choice) => choice.isByHand === isByHand).slice(-2);

export function unchoose(picture: Picture): void {
  choices.value = choices.value.filter((choice) => choice.picture !== picture);
}

export function choose(picture: Picture, { isByHand }: { isByHand: boolean }): void {
  unchoose(picture);
  choices.value = [...choices.value, { picture, isByHand }];
}

export const lastChosen = computed(() => choices.value.at(-1)?.picture);

/** The last two that were chosen by hand, in their order. The first pictures of drawings stand in for any that are missing. */
export const ends = computed(() => {
  const two = [...lastTwo(false), ...lastTwo(true)].slice(-2);
  return choices.value.filter((choice) => two.includes(choice)).map(({ picture }) => picture);
});
