"""The rules that hold doubtful prices out of every view, and let them go again."""
