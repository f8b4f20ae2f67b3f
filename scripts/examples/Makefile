# Restore each tape that is new or has changed:  make -j2 TAPES=tapes RESTORED=restored FLAGS="--threads 4"
TAPES ?= tapes
RESTORED ?= restored

all: $(patsubst $(TAPES)/%.mkv,$(RESTORED)/%.mkv,$(wildcard $(TAPES)/*.mkv))
.PHONY: all

$(RESTORED)/%.mkv: $(TAPES)/%.mkv
	mkdir -p $(@D)
	vidrestore restore $< -o $@ --overwrite $(FLAGS)
