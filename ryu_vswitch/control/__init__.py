"""The running controller: it joins intents, views, the store and the switches."""
